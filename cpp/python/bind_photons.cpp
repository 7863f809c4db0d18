#include <stdexcept>

#include "core/photons.hpp"
#include "python/bindings.hpp"

namespace py = pybind11;

namespace photoncal {

void bind_photons(py::module_& module) {
    module.def("to_photons",
               [](const py::array& pixels, double offset, double gain, py::array out, int threads) {
                   const Frame frame = as_frame(pixels);
                   const Frame target = as_frame(out);
                   constexpr Index kSize = sizeof(float);
                   if (target.type != PixelType::kF32 || target.height != frame.height ||
                       target.width != frame.width || (target.width > 1 && target.column_stride != kSize)) {
                       throw std::invalid_argument("out must be float32 rows of the frame's shape");
                   }
                   auto* const data = static_cast<float*>(out.mutable_data());
                   const WithoutGil unlocked;
                   to_photons(frame, offset, gain, data, target.row_stride / kSize, threads);
               });
}

}  // namespace photoncal
