#include <pybind11/native_enum.h>
#include <pybind11/stl.h>

#include <memory>
#include <optional>

#include "patches/fine.hpp"
#include "patches/steps.hpp"
#include "python/bindings.hpp"

namespace py = pybind11;
using pybind11::literals::operator""_a;

namespace photoncal {
namespace {

using Groups = py::array_t<Group, py::array::c_style>;
using Skews = py::array_t<SkewGroup, py::array::c_style>;
using PartArray = py::array_t<Part, py::array::c_style>;
using Statuses = Contiguous<std::uint8_t>;

py::array groups_of(const py::object& self) { return view_of(self.cast<const PatchSummary&>().groups, self); }

// Field by field, since results that were pickled by version 0.2 have groups without `floor_light`.
std::vector<Group> as_groups(const py::array& given) {
    Groups groups(given.size());
    std::fill_n(groups.mutable_data(), groups.size(), Group{});
    for (const py::handle name : given.dtype().attr("names")) groups[name] = given[name];
    return {groups.data(), groups.data() + groups.size()};
}

Statuses statuses_of(const PatchSummary& summary) {
    return Statuses({static_cast<Index>(summary.statuses.size()) / summary.columns, summary.columns},
                    reinterpret_cast<const std::uint8_t*>(summary.statuses.data()));
}

py::list parts_of(const PatchSummary& summary) {
    py::list splits;
    for (const std::vector<Part>& parts : summary.parts)
        splits.append(PartArray(static_cast<Index>(parts.size()), parts.data()));
    return splits;
}

Parts as_parts(const std::vector<PartArray>& splits) {
    Parts parts;
    for (std::size_t i = 0; i < std::min(splits.size(), parts.size()); ++i)
        parts[i].assign(splits[i].data(), splits[i].data() + splits[i].size());
    return parts;
}

using SignValues = std::tuple<double, double, double, std::array<double, 2>, std::array<double, 2>>;

// The arguments of `restore_summary`. Pickles hold them, so their order is fixed.
py::tuple summary_arguments(const py::object& self) {
    const auto& s = self.cast<const PatchSummary&>();
    return py::make_tuple(
        groups_of(self), s.status_counts, statuses_of(s), s.spacing, s.overlap, s.floor, s.ceiling,
        s.grey_step, s.contrast, s.rise, s.differences, s.replaced, s.barely_replaced,
        Skews(static_cast<Index>(s.skews.size()), s.skews.data()), s.fine ? py::cast(*s.fine) : py::none(),
        parts_of(s),
        SignValues{s.signs.patches, s.signs.coded_share, s.signs.combs, s.signs.peaks, s.signs.tied_peaks},
        s.slope_share);
}

PatchSummary restore_summary(const py::array& groups, const std::vector<Index>& status_counts,
                             const Statuses& statuses, std::array<Index, 2> spacing, double overlap,
                             double floor, double ceiling, double grey_step, double contrast, double rise,
                             Index differences, Index replaced, double barely_replaced, const Skews& skews,
                             const PatchSummary* fine, const std::vector<PartArray>& parts,
                             const SignValues& signs, double slope_share) {
    if (statuses.ndim() != 2 || statuses.shape(1) == 0)
        throw std::invalid_argument("statuses have rows and columns");
    const auto* const first = reinterpret_cast<const PatchStatus*>(statuses.data());
    // Pickles from before the fine scale have one status fewer.
    std::array<Index, kStatuses> counts{};
    std::copy_n(status_counts.begin(), std::min(status_counts.size(), kStatuses), counts.begin());
    return {
        as_groups(groups),
        counts,
        {first, first + statuses.size()},
        statuses.shape(1),
        spacing,
        overlap,
        floor,
        ceiling,
        grey_step,
        contrast,
        rise,
        differences,
        replaced,
        barely_replaced,
        {skews.data(), skews.data() + skews.size()},
        fine != nullptr ? std::make_shared<PatchSummary>(*fine) : nullptr,
        as_parts(parts),
        {std::get<0>(signs), std::get<1>(signs), std::get<2>(signs), std::get<3>(signs), std::get<4>(signs)},
        slope_share};
}

std::optional<Frame> as_optional_frame(const std::optional<py::array>& array) {
    return array ? std::optional(as_frame(*array)) : std::nullopt;
}

// A band, and the relative variance of the rough line's.
using BandAndRough = std::pair<CellBand, double>;

Comparison as_comparison(const BandAndRough& scale) {
    return {scale.first.weights, scale.first.relative_variance, scale.second};
}

py::list steps_of(const Stepper& stepper, const std::vector<py::array>& pixels, Index first, Index order,
                  Index reach, Index window, std::optional<py::array> copy) {
    Run run{as_frames(pixels), first, order, reach, window};
    if (copy && !pixels.empty()) run.copy = room_for(run.frames.back(), *copy);
    std::vector<PatchStep> steps;
    {
        const WithoutGil unlocked;
        steps = stepper.steps(run);
    }
    py::list found;
    for (PatchStep& step : steps) {
        py::object points = py::none();
        py::object check = py::none();
        if (step.summary.differences > 0)
            points = Doubles({Index{3}, static_cast<Index>(step.points.size()) / 3}, step.points.data());
        if (step.check)
            check = py::make_tuple(std::move(step.check->neighbours), std::move(step.check->other),
                                   step.check->fine);
        found.append(
            py::make_tuple(std::move(step.summary), points, step.usable, step.repeated, check, step.lag));
    }
    return found;
}

void bind_results(py::module_& module) {
    module.attr("PATCH_SIDE") = kPatchSide;
    module.attr("FINE_SIDE") = kFineSide;
    module.attr("FINE_COSINES") = py::cast(fine_cosines());
    module.attr("CELLS_PER_AXIS") = kCellsPerAxis;
    py::list cells;
    for (Index k = 0; k < kPatchSide; ++k) cells.append(cell_of_frequency(k));
    module.attr("CELL_OF_FREQUENCY") = cells;
    module.attr("FIRST_ROUGH_CELL") = kFirstRoughCell;
    module.def("squared_window",
               [](Index rows) { return Window(std::clamp(rows, kFineSide, kPatchSide)).w2; });
    PYBIND11_NUMPY_DTYPE(Group, kind, count, mean, spread, core_mean, core_spread, change, peak, floor_share,
                         floor_light, outliers, bulge, power);
    PYBIND11_NUMPY_DTYPE(SkewGroup, band, floored, count, mean, spread, power, third, cross, third_square,
                         third_cross, cross_square);
    PYBIND11_NUMPY_DTYPE(Part, steps, patches, weight, x, xx, noise, x_noise, noise_square, tilt, x_tilt,
                         level, x_level, peaked);
    module.attr("UNEVEN_OFFSETS") = kUnevenOffsets;
    module.attr("REGIONS_PER_AXIS") = kRegionsPerAxis;
    py::native_enum<SplitBy>(module, "SplitBy", "enum.IntEnum")
        .value("COLUMNS", SplitBy::kColumns)
        .value("ROWS", SplitBy::kRows)
        .value("REGIONS", SplitBy::kRegions)
        .value("SITES", SplitBy::kSites)
        .value("LEVELS", SplitBy::kLevels)
        .value("FRAMES", SplitBy::kFrames)
        .finalize();
    bind_result<PixelSigns>(module, "PixelSigns", field("patches", &PixelSigns::patches),
                            field("coded_share", &PixelSigns::coded_share),
                            field("combs", &PixelSigns::combs), field("peaks", &PixelSigns::peaks),
                            field("tied_peaks", &PixelSigns::tied_peaks));
    module.attr("MAX_STEP_ERROR") = kMaxStepError;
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
        .value("DETAILED", PatchStatus::kDetailed)
        .finalize();
    py::class_<PatchSummary>(module, "PatchSummary")
        .def(py::init(&restore_summary), "groups"_a, "status_counts"_a, "statuses"_a, "spacing"_a,
             "overlap"_a, "floor"_a, "ceiling"_a, "grey_step"_a, "contrast"_a, "rise"_a, "differences"_a,
             "replaced"_a, "barely_replaced"_a, "skews"_a, "fine"_a = nullptr, "parts"_a = py::list(),
             "signs"_a = SignValues{}, "slope_share"_a = 1.0)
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
        .def("without_structure",
             [](PatchSummary summary) {
                 const auto is_structured = [](const Group& group) {
                     return group.kind == static_cast<double>(GroupKind::kStructured);
                 };
                 std::vector<Group>& groups = summary.groups;
                 groups.erase(std::remove_if(groups.begin(), groups.end(), is_structured), groups.end());
                 return summary;
             })
        .def("restated",
             [](PatchSummary summary, const PartArray& periods, double contrast, double rise,
                const PatchSummary* fine) {
                 summary.parts[static_cast<std::size_t>(SplitBy::kFrames)].assign(
                     periods.data(), periods.data() + periods.size());
                 summary.contrast += contrast;
                 summary.rise += rise;
                 summary.fine = fine != nullptr ? std::make_shared<PatchSummary>(*fine) : nullptr;
                 return summary;
             })
        .def("details",
             [](const PatchSummary& summary, const CellBand& band) {
                 std::vector<double> details;
                 for (const Group& group : summary.groups) {
                     const double error = std::sqrt(band.relative_variance * summary.overlap / group.count);
                     details.push_back(seen_detail(group, dot(group.power, band.weights.data()), error));
                 }
                 return Doubles(static_cast<Index>(details.size()), details.data());
             })
        .def("rough_line", [](const PatchSummary& summary) { return rough_line(summary.groups); })
        .def("rough_error", rough_error)
        .def_property_readonly("fine", [](const PatchSummary& summary) { return summary.fine.get(); })
        .def_property_readonly("fine_is_wider", fine_is_wider)
        .def_property_readonly("groups", groups_of)
        .def_property_readonly("parts", parts_of)
        .def_readonly("slope_share", &PatchSummary::slope_share)
        .def_readonly("signs", &PatchSummary::signs)
        .def_property_readonly("statuses", statuses_of)
        .def_property_readonly("has_noise", &PatchSummary::has_noise)
        .def_readonly("status_counts", &PatchSummary::status_counts)
        .def_readonly("spacing", &PatchSummary::spacing)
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
                         double saturation, int threads, bool sparse, const std::vector<double>& column_gains,
                         bool tuned) {
                 const std::optional<Frame> mask = as_optional_frame(mask_pixels);
                 const WithoutGil unlocked;
                 return std::make_unique<PatchKernel>(height, width, mask ? &*mask : nullptr, saturation,
                                                      threads, sparse, column_gains, tuned);
             }),
             "height"_a, "width"_a, "mask"_a, "saturation"_a, "threads"_a, "sparse"_a,
             "column_gains"_a = py::tuple(), "tuned"_a = true)
        .def("summarise",
             [](PatchKernel& kernel, const py::array& pixels, const std::optional<py::array>& before) {
                 const Frame frame = as_frame(pixels);
                 const std::optional<Frame> previous = as_optional_frame(before);
                 const WithoutGil unlocked;
                 return kernel.summarise(frame, previous ? &*previous : nullptr, {kernel.threads(), 0});
             })
        .def("with_skews",
             [](const PatchKernel& kernel, PatchSummary pair, const std::array<py::array, 3>& pixels) {
                 const std::array frames{as_frame(pixels[0]), as_frame(pixels[1]), as_frame(pixels[2])};
                 const WithoutGil unlocked;
                 pair.skews = kernel.skews(frames, pair, kernel.threads());
                 return pair;
             });
    py::class_<Stepper>(module, "Stepper")
        .def(py::init([](PatchKernel& dense, PatchKernel& sparse, const BandAndRough& large,
                         const BandAndRough& fine) {
                 return Stepper(dense, sparse, as_comparison(large), as_comparison(fine));
             }),
             py::keep_alive<1, 2>(), py::keep_alive<1, 3>())
        .def("steps", steps_of);
}

}  // namespace photoncal
