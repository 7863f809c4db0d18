#include <pybind11/native_enum.h>
#include <pybind11/stl.h>

#include <cmath>
#include <stdexcept>
#include <tuple>

#include "python/bindings.hpp"
#include "temporal/bins.hpp"
#include "temporal/probe.hpp"
#include "temporal/quiet.hpp"

namespace py = pybind11;

namespace photoncal {
namespace {

using Maps = py::array_t<float, py::array::c_style>;

// Planes of mean, square and, optionally, cross.
PixelMoments as_moments(py::array& maps) {
    if (!py::isinstance<Maps>(maps) || maps.ndim() != 3 || maps.shape(0) < 2 || maps.shape(1) < 1 ||
        maps.shape(2) < 2) {
        throw std::invalid_argument("moments are two or three contiguous float32 planes");
    }
    auto* const data = static_cast<float*>(maps.mutable_data());
    const Index size = maps.shape(1) * maps.shape(2);
    return {maps.shape(1), maps.shape(2), data, data + size, maps.shape(0) > 2 ? data + (2 * size) : nullptr};
}

void add_time_points(py::array maps, Index seen, double seen_level,
                     const std::vector<std::tuple<py::array, double, double>>& points, int threads,
                     bool peaks) {
    PixelMoments moments = as_moments(maps);
    if (peaks) std::swap(moments.cross, moments.peak);
    std::vector<TimePoint> batch;
    for (const auto& [pixels, pedestal, level] : points) {
        const Frame frame = as_frame(pixels);
        if (frame.height != moments.height || frame.width != moments.width) {
            throw std::invalid_argument("a frame's shape differs from the moments'");
        }
        batch.push_back({frame, pedestal, level});
    }
    const WithoutGil unlocked;
    if (!batch.empty()) add_frames(moments, seen, seen_level, batch, threads);
}

void add_quiet(py::array sums, const std::vector<py::array>& pixels, double pedestal,
               const std::array<float, 4>& model, int threads) {
    const std::vector<Frame> frames = as_frames(pixels);
    if (!py::isinstance<Maps>(sums) || sums.ndim() != 3 || sums.shape(0) != kQuietPlanes ||
        std::min(sums.shape(1), sums.shape(2)) < 2)
        throw std::invalid_argument("the sums are contiguous float32 planes of at least 2 × 2");
    for (const Frame& frame : frames) {
        if (frame.height != sums.shape(1) || frame.width != sums.shape(2))
            throw std::invalid_argument("a frame's shape differs from the sums'");
    }
    auto* const out = static_cast<float*>(sums.mutable_data());
    const WithoutGil unlocked;
    if (!frames.empty())
        add_quiet_pairs(out, frames, {pedestal, model[0], model[1], model[2], model[3]}, threads);
}

std::vector<std::tuple<double, std::uint64_t, bool>> follow(const std::vector<py::array>& pixels,
                                                            const Contiguous<Index>& places,
                                                            const Doubles& first, double pedestal, Index step,
                                                            double clip, py::array history, int threads) {
    const std::vector<Frame> frames = as_frames(pixels);
    const Index size = places.size();
    if (size == 0 || step < 1 || std::isnan(clip) || clip < 0 || clip >= 0.5)
        throw std::invalid_argument("the probe has no pixels, step or share to clip");
    const Probe probe{size, places.data(), with_shape(first, {size}), pedestal, step, clip};
    const auto [lowest, highest] = std::minmax_element(probe.places, probe.places + size);
    for (const Frame& frame : frames) {
        if (frame.width != frames[0].width || *lowest < 0 || *highest >= (frame.height - 1) * frame.width)
            throw std::invalid_argument("the probe lies outside a frame");
    }
    if (!py::isinstance<Maps>(history) ||
        history.size() != static_cast<Index>(frames.size()) * kProbePlanes * probe.kept())
        throw std::invalid_argument("the history is contiguous float32, with room for each frame");
    auto* const out = static_cast<float*>(history.mutable_data());
    const WithoutGil unlocked;
    std::vector<std::tuple<double, std::uint64_t, bool>> found;
    for (const Sighting& each : follow_probe(probe, frames, out, threads))
        found.emplace_back(each.level, each.key, each.constant);
    return found;
}

Doubles products_of(const Contiguous<float>& values, const Doubles& basis, const Doubles& common,
                    const Doubles& shares, int threads) {
    const Index frames = common.size();
    const Index pixels = shares.size();
    const Index terms = basis.size() / std::max<Index>(frames, 1);
    const History history{frames,
                          pixels,
                          terms,
                          with_shape(values, {frames, kProbePlanes, pixels}),
                          with_shape(basis, {frames, terms}),
                          common.data(),
                          shares.data()};
    Doubles products({kProbePlanes + 1, pixels});
    double* const out = products.mutable_data();
    {
        const WithoutGil unlocked;
        noise_products(history, out, threads);
    }
    return products;
}

py::tuple bin_moments(py::array bright_maps, py::array dark_maps, const BinLimits& limits, int threads) {
    const PixelMoments bright = as_moments(bright_maps);
    const PixelMoments dark = as_moments(dark_maps);
    if (bright.height != dark.height || bright.width != dark.width) {
        throw std::invalid_argument("the bright and dark moments differ in shape");
    }
    py::array_t<std::uint8_t> labels({bright.height, bright.width});
    std::uint8_t* const out = labels.mutable_data();
    std::vector<BinSums> sums;
    {
        const WithoutGil unlocked;
        sums = bin_pixels({bright.height, bright.width, bright.mean, bright.square, dark.mean, dark.square},
                          limits, out, threads);
    }
    return py::make_tuple(py::array_t<BinSums>(kLabels, sums.data()), labels);
}

}  // namespace

void bind_temporal(py::module_& module) {
    module.attr("BINS") = kBins;
    PYBIND11_NUMPY_DTYPE(BinSums, count, signal, variance, dark_mean, dark_variance);
    py::native_enum<PixelLabel>(module, "PixelLabel", "enum.IntEnum")
        .value("OUT_OF_RANGE", kOutOfRange)
        .value("OUTLIER", kOutlier)
        .value("BAD_DARK", kBadDark)
        .value("MISSING", kMissing)
        .finalize();
    using py::literals::operator""_a;
    py::class_<BinLimits>(module, "BinLimits")
        .def(py::init<float, float, float, float, float, float, float, float, float, float>(), py::kw_only(),
             "low"_a, "high"_a, "floor"_a, "slope"_a, "stray"_a, "outlier"_a, "dark_low"_a, "dark_high"_a,
             "dark_variance"_a, "padding"_a);
    module.def("add_frames", add_time_points, "moments"_a, "seen"_a, "seen_level"_a, "batch"_a, "threads"_a,
               "peaks"_a = false);
    module.def("remove_level",
               [](py::array maps, double level_square, double shift, double freedom, int threads) {
                   const PixelMoments moments = as_moments(maps);
                   const WithoutGil unlocked;
                   remove_level(moments, level_square, shift, freedom, threads);
               });
    module.attr("QUIET_PLANES") = static_cast<int>(kQuietPlanes);
    module.def("add_quiet_pairs", add_quiet);
    module.def("follow_probe", follow);
    module.def("noise_products", products_of);
    module.def("label_pixels", bin_moments);
}

}  // namespace photoncal
