#include <pybind11/native_enum.h>
#include <pybind11/stl.h>

#include <memory>
#include <optional>

#include "patches/kernel.hpp"
#include "python/bindings.hpp"

namespace py = pybind11;

namespace photoncal {
namespace {

using Groups = py::array_t<Group, py::array::c_style>;

Groups as_array(const std::vector<Group>& groups) {
    return Groups(static_cast<Index>(groups.size()), groups.data());
}

std::optional<Frame> as_optional_frame(const std::optional<py::array>& array) {
    return array ? std::optional(as_frame(*array)) : std::nullopt;
}

void bind_results(py::module_& module) {
    module.attr("PATCH_SIDE") = kPatchSide;
    module.attr("MIN_ROWS") = kMinRows;
    module.attr("CELLS_PER_AXIS") = kCellsPerAxis;
    PYBIND11_NUMPY_DTYPE(Group, kind, count, mean, spread, core_mean, core_spread, change, peak, floor_share,
                         power);
    py::native_enum<GroupKind>(module, "GroupKind", "enum.IntEnum")
        .value("PLAIN", GroupKind::kPlain)
        .value("PEAKED", GroupKind::kPeaked)
        .value("FLOORED", GroupKind::kFloored)
        .finalize();
    py::native_enum<PatchStatus>(module, "PatchStatus", "enum.IntEnum")
        .value("KEPT", PatchStatus::kKept)
        .value("FLOORED", PatchStatus::kFloored)
        .value("MISSING", PatchStatus::kMissing)
        .value("CONSTANT", PatchStatus::kConstant)
        .value("SATURATED", PatchStatus::kSaturated)
        .value("OUTLIER", PatchStatus::kOutlier)
        .value("REPEATED", PatchStatus::kRepeated)
        .value("FLOORED_OUTLIER", PatchStatus::kFlooredOutlier)
        .finalize();
    py::class_<FramePatches>(module, "FramePatches")
        .def_property_readonly("groups", [](const FramePatches& patches) { return as_array(patches.groups); })
        .def_property_readonly("statuses",
                               [](const FramePatches& patches) {
                                   return py::array_t<PatchStatus>({patches.grid.rows, patches.grid.columns},
                                                                   patches.statuses.data());
                               })
        .def_readonly("floor", &FramePatches::floor)
        .def_readonly("grey_step", &FramePatches::grey_step)
        .def_readonly("contrast", &FramePatches::contrast)
        .def_readonly("rise", &FramePatches::rise)
        .def_readonly("ceiling", &FramePatches::ceiling)
        .def_readonly("replaced", &FramePatches::replaced)
        .def_readonly("barely_replaced", &FramePatches::barely_replaced);
}

}  // namespace

void bind_patches(py::module_& module) {
    bind_results(module);
    py::class_<PatchKernel>(module, "PatchKernel")
        .def(py::init([](Index height, Index width, const std::optional<py::array>& mask_pixels,
                         double saturation, int threads, bool for_pairs) {
            const std::optional<Frame> mask = as_optional_frame(mask_pixels);
            const WithoutGil unlocked;
            return std::make_unique<PatchKernel>(height, width, mask ? &*mask : nullptr, saturation, threads,
                                                 for_pairs);
        }))
        .def_property_readonly("step", [](const PatchKernel& kernel) { return kernel.grid().step; })
        .def("summarise",
             [](PatchKernel& kernel, const py::array& pixels, const std::optional<py::array>& before) {
                 const Frame frame = as_frame(pixels);
                 const std::optional<Frame> previous = as_optional_frame(before);
                 const WithoutGil unlocked;
                 return kernel.summarise(frame, previous ? &*previous : nullptr);
             });
    module.def("merge_groups", [](const Groups& first, const Groups& second) {
        std::vector<Group> groups(first.data(), first.data() + first.size());
        groups.insert(groups.end(), second.data(), second.data() + second.size());
        return as_array(merge_groups(groups));
    });
}

}  // namespace photoncal
