// What the binding files share. Nothing outside this folder knows of Python.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <unistd.h>

#include "support/frame.hpp"

namespace photoncal {

// Releases the GIL for its lifetime. Python before 3.14 ends a daemon thread that asks for the GIL during
// shutdown by unwinding it, which in pybind11's guard aborts the process. Here the thread waits for the end.
class WithoutGil {
  public:
    WithoutGil() : state_(PyEval_SaveThread()) {}
    ~WithoutGil() {
        try {
            PyEval_RestoreThread(state_);
        } catch (...) {
            for (;;) pause();
        }
    }
    WithoutGil(const WithoutGil&) = delete;
    WithoutGil& operator=(const WithoutGil&) = delete;

  private:
    PyThreadState* state_;
};

// A view of a two-dimensional array, valid while the array lives. Throws for what cannot be read in place.
Frame as_frame(const pybind11::array& array);

void bind_paper(pybind11::module_& module);
void bind_patches(pybind11::module_& module);
void bind_fit(pybind11::module_& module);
void bind_temporal(pybind11::module_& module);
void bind_pixelwise(pybind11::module_& module);

}  // namespace photoncal
