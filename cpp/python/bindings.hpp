// What the binding files share. Nothing outside this folder knows of Python.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include "core/frame.hpp"

namespace photoncal {

// A view of a two-dimensional array, valid while the array lives. Throws for what cannot be read in place.
Frame as_frame(const pybind11::array& array);

void bind_tiles(pybind11::module_& module);
void bind_patches(pybind11::module_& module);
void bind_temporal(pybind11::module_& module);
void bind_photons(pybind11::module_& module);
void bind_mean(pybind11::module_& module);

}  // namespace photoncal
