#include "temporal/bins.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>

#include "support/parallel.hpp"

namespace photoncal {
namespace {

// `signal` is scratch space for the row and one more pixel at either end.
void label_row(const PixelMaps& maps, Index y, BinLimits limits, float* signal, std::uint8_t* labels) {
    // A response pattern makes neighbours differ by a few percent on any sensor.
    constexpr float kPattern = 0.05F;
    const Index width = maps.width;
    const float* mean = maps.mean + (y * width);
    const float* variance = maps.variance + (y * width);
    const float* dark_mean = maps.dark_mean + (y * width);
    const float* dark_variance = maps.dark_variance + (y * width);
#pragma omp simd
    for (Index x = 0; x < width; ++x) signal[x + 1] = mean[x] - dark_mean[x];
    signal[0] = signal[2];
    signal[width + 1] = signal[width - 1];
    const float per_bin = kBins / (limits.high - limits.low);
#pragma omp simd
    for (Index x = 0; x < width; ++x) {
        const float own = signal[x + 1];
        const float near = 0.5F * (signal[x] + signal[x + 2]);
        const float higher = std::max(own, near);
        const float expected = limits.floor + (limits.slope * std::max(higher, limits.low));
        const float distance = own - near;
        const float allowed = (limits.stray * expected) + (kPattern * kPattern * near * near);
        const float place = ((distance * distance <= allowed ? near : own) - limits.low) * per_bin;
        float label = place >= 0 ? std::min<float>(place, kOutOfRange) : float{kOutOfRange};
        label = variance[x] > (limits.outlier * expected) + limits.dark_variance ? float{kOutlier} : label;
        label = dark_mean[x] < limits.dark_low ? float{kBadDark} : label;
        label = dark_mean[x] > limits.dark_high ? float{kBadDark} : label;
        label = dark_variance[x] > limits.dark_variance ? float{kBadDark} : label;
        const float constant = variance[x] == 0 ? own : std::numeric_limits<float>::infinity();
        label = constant < limits.padding ? float{kMissing} : label;
        const float any = std::abs(own) + variance[x] + dark_variance[x];
        label = any <= std::numeric_limits<float>::max() ? label : float{kMissing};
        labels[x] = static_cast<std::uint8_t>(static_cast<int>(label));
    }
}

void add(BinSums& total, const BinSums& part) {
    total.count += part.count;
    total.signal += part.signal;
    total.variance += part.variance;
    total.dark_mean += part.dark_mean;
    total.dark_variance += part.dark_variance;
}

}  // namespace

std::vector<BinSums> bin_pixels(const PixelMaps& maps, const BinLimits& limits, std::uint8_t* labels,
                                int threads) {
    const RowTasks tasks(maps.height, maps.width, kTemporalWork);
    std::vector<std::array<BinSums, kLabels>> parts(tasks.count());
    tasks.run(threads, [&](Index index, Index begin, Index end) {
        std::vector<float> signal(maps.width + 2);
        for (Index y = begin; y < end; ++y) {
            const Index row = y * maps.width;
            label_row(maps, y, limits, signal.data(), labels + row);
            for (Index x = 0, i = row; x < maps.width; ++x, ++i) {
                add(parts[index][labels[i]],
                    {1, signal[x + 1], maps.variance[i], maps.dark_mean[i], maps.dark_variance[i]});
            }
        }
    });
    std::vector<BinSums> totals(kLabels);
    for (const auto& part : parts) {
        for (int label = 0; label < kLabels; ++label) add(totals[label], part[label]);
    }
    return totals;
}

}  // namespace photoncal
