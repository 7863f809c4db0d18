#include <stdexcept>

#include "core/copy.hpp"
#include "python/bindings.hpp"

namespace py = pybind11;

namespace photoncal {

void bind_copy(py::module_& module) {
    module.def("copy_frame", [](const py::array& pixels, py::array out, int threads) {
        const Frame frame = as_frame(pixels);
        const Frame target = as_frame(out);
        if (target.type != frame.type || target.height != frame.height || target.width != frame.width ||
            !out.attr("flags").attr("c_contiguous").cast<bool>()) {
            throw std::invalid_argument("out must be contiguous, and of the frame's shape and type");
        }
        auto* const data = static_cast<std::byte*>(out.mutable_data());
        const WithoutGil unlocked;
        copy_frame(frame, data, threads);
    });
}

}  // namespace photoncal
