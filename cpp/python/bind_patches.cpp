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
using Skews = py::array_t<SkewGroup, py::array::c_style>;
using Statuses = Contiguous<std::uint8_t>;

// A view that keeps its summary alive.
py::array groups_of(const py::object& self) {
    const auto& groups = self.cast<const PatchSummary&>().groups;
    return read_only(Groups(static_cast<Index>(groups.size()), groups.data(), self));
}

Statuses statuses_of(const PatchSummary& summary) {
    return Statuses({static_cast<Index>(summary.statuses.size()) / summary.columns, summary.columns},
                    reinterpret_cast<const std::uint8_t*>(summary.statuses.data()));
}

// The arguments of `restore_summary`.
py::tuple summary_arguments(const py::object& self) {
    const auto& s = self.cast<const PatchSummary&>();
    return py::make_tuple(groups_of(self), s.status_counts, statuses_of(s), s.steps, s.overlap, s.floor,
                          s.ceiling, s.grey_step, s.contrast, s.rise, s.differences, s.replaced,
                          s.barely_replaced, Skews(static_cast<Index>(s.skews.size()), s.skews.data()));
}

PatchSummary restore_summary(const Groups& groups, const std::array<Index, kStatuses>& status_counts,
                             const Statuses& statuses, std::array<Index, 2> steps, double overlap,
                             double floor, double ceiling, double grey_step, double contrast, double rise,
                             Index differences, Index replaced, double barely_replaced, const Skews& skews) {
    if (statuses.ndim() != 2 || statuses.size() == 0)
        throw std::invalid_argument("statuses have rows and columns");
    const auto* const first = reinterpret_cast<const PatchStatus*>(statuses.data());
    return {{groups.data(), groups.data() + groups.size()},
            status_counts,
            {first, first + statuses.size()},
            statuses.shape(1),
            steps,
            overlap,
            floor,
            ceiling,
            grey_step,
            contrast,
            rise,
            differences,
            replaced,
            barely_replaced,
            {skews.data(), skews.data() + skews.size()}};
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
    PYBIND11_NUMPY_DTYPE(SkewGroup, band, floored, count, mean, spread, power, third, cross, third_square,
                         third_cross, cross_square);
    module.attr("MAX_SKEW_BLOCKS") = kMaxSkewBlocks;
    module.attr("SKEW_LOW_PASS") = py::cast(kSkewLowPass);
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
    py::class_<PatchSummary>(module, "PatchSummary")
        .def(py::init(&restore_summary))
        .def("arguments", summary_arguments)
        .def("__reduce__",
             [](const py::object& self) {
                 return py::make_tuple(py::type::of(self), summary_arguments(self));
             })
        .def_static("add_up", [](const py::list& summaries) { return add_up(as_summaries(summaries)); })
        .def("share",
             [](const PatchSummary& summary, const py::args& statuses) {
                 double share = 0;
                 for (const py::handle status : statuses)
                     share += summary.share(static_cast<PatchStatus>(status.cast<std::uint8_t>()));
                 return share;
             })
        .def("with_skews_of",
             [](PatchSummary summary, const PatchSummary& other) {
                 summary.skews = other.skews;
                 return summary;
             })
        .def("trend_points",
             [](const PatchSummary& summary, const Doubles& band, double scatter) {
                 const std::vector<double> rows = trend_points(summary, with_shape(band, {kCells}), scatter);
                 return Doubles({Index{3}, static_cast<Index>(rows.size()) / 3}, rows.data());
             })
        .def_property_readonly("groups", groups_of)
        .def_property_readonly("statuses", statuses_of)
        .def_property_readonly("has_noise", &PatchSummary::has_noise)
        .def_readonly("status_counts", &PatchSummary::status_counts)
        .def_readonly("steps", &PatchSummary::steps)
        .def_readonly("floor", &PatchSummary::floor)
        .def_readonly("ceiling", &PatchSummary::ceiling)
        .def_readonly("grey_step", &PatchSummary::grey_step)
        .def_readonly("contrast", &PatchSummary::contrast)
        .def_readonly("rise", &PatchSummary::rise)
        .def_readonly("differences", &PatchSummary::differences)
        .def_readonly("replaced", &PatchSummary::replaced)
        .def_readonly("barely_replaced", &PatchSummary::barely_replaced);
}

}  // namespace

void bind_patches(py::module_& module) {
    bind_results(module);
    py::class_<PatchKernel>(module, "PatchKernel")
        .def(py::init([](Index height, Index width, const std::optional<py::array>& mask_pixels,
                         double saturation, int threads, bool sparse) {
            const std::optional<Frame> mask = as_optional_frame(mask_pixels);
            const WithoutGil unlocked;
            return std::make_unique<PatchKernel>(height, width, mask ? &*mask : nullptr, saturation, threads,
                                                 sparse);
        }))
        .def("summarise",
             [](PatchKernel& kernel, const py::array& pixels, const std::optional<py::array>& before) {
                 const Frame frame = as_frame(pixels);
                 const std::optional<Frame> previous = as_optional_frame(before);
                 const WithoutGil unlocked;
                 return kernel.summarise(frame, previous ? &*previous : nullptr);
             })
        .def("with_skews",
             [](const PatchKernel& kernel, PatchSummary pair, const std::array<py::array, 3>& pixels) {
                 const std::array frames{as_frame(pixels[0]), as_frame(pixels[1]), as_frame(pixels[2])};
                 const WithoutGil unlocked;
                 pair.skews = kernel.skews(frames, pair);
                 return pair;
             })
        .def("summarise_pairs", [](PatchKernel& kernel, const std::vector<py::array>& pixels) {
            const std::vector<Frame> frames = as_frames(pixels);
            const WithoutGil unlocked;
            return kernel.summarise_pairs(frames);
        });
}

}  // namespace photoncal
