#include "core/mean.hpp"
#include "python/bindings.hpp"

namespace py = pybind11;

namespace photoncal {

void bind_mean(py::module_& module) {
    module.def("mean", [](const py::array& pixels) {
        const Frame frame = as_frame(pixels);
        const WithoutGil unlocked;
        return mean(frame);
    });
}

}  // namespace photoncal
