#include <pybind11/stl.h>

#include <memory>
#include <optional>
#include <stdexcept>

#include "core/patches.hpp"
#include "python/bindings.hpp"

namespace py = pybind11;

namespace photoncal {
namespace {

constexpr Index kGroupColumns = sizeof(Group) / sizeof(double);

py::array_t<double> as_rows(const std::vector<Group>& groups) {
    return py::array_t<double>({static_cast<Index>(groups.size()), kGroupColumns},
                               reinterpret_cast<const double*>(groups.data()));
}

std::optional<Frame> as_optional_frame(const std::optional<py::array>& array) {
    return array ? std::optional(as_frame(*array)) : std::nullopt;
}

py::tuple summarise(PatchKernel& kernel, const py::array& pixels,
                    const std::optional<py::array>& previous_pixels) {
    const Frame frame = as_frame(pixels);
    const std::optional<Frame> previous = as_optional_frame(previous_pixels);
    const PatchSummary summary = [&] {
        const WithoutGil unlocked;
        return kernel.summarise(frame, previous ? &*previous : nullptr);
    }();
    const py::array_t<std::uint8_t> fates({kernel.grid().rows, kernel.grid().columns},
                                          reinterpret_cast<const std::uint8_t*>(summary.fates.data()));
    return py::make_tuple(as_rows(summary.groups), fates, summary.floor, summary.step, summary.ceiling,
                          summary.mended, summary.faint);
}

}  // namespace

void bind_patches(py::module_& module) {
    py::class_<PatchKernel>(module, "PatchKernel")
        .def(py::init([](Index height, Index width, const std::optional<py::array>& mask_pixels,
                         double saturation, int threads, bool for_pairs) {
            const std::optional<Frame> mask = as_optional_frame(mask_pixels);
            const WithoutGil unlocked;
            return std::make_unique<PatchKernel>(height, width, mask ? &*mask : nullptr, saturation, threads,
                                                 for_pairs);
        }))
        .def_property_readonly("step", [](const PatchKernel& kernel) { return kernel.grid().step; })
        .def("summarise", &summarise);
    module.def("merge_groups", [](const py::array_t<double, py::array::c_style>& rows) {
        if (rows.ndim() != 2 || rows.shape(1) != kGroupColumns)
            throw std::invalid_argument("these are not groups");
        return as_rows(merge_groups(reinterpret_cast<const Group*>(rows.data()), rows.shape(0)));
    });
}

}  // namespace photoncal
