// Sorts pixels into bins of brightness, for photon transfer.
#pragma once

#include <cstdint>

#include "temporal/moments.hpp"

namespace photoncal {

// Labels from this one up mark the pixels that are in no bin.
constexpr int kBins = 100;
enum PixelLabel : std::uint8_t {
    kOutOfRange = kBins,
    kOutlier,  // far noisier in the bright frames than its signal explains
    kBadDark,  // hot, cold or flickering in the dark
    kMissing,  // not finite, masked or padding
    kLabels,
};

struct PixelMaps {
    Index height, width;
    const float *mean, *variance, *dark_mean, *dark_variance;
};

// In ADU. The signal is `mean - dark_mean`, and its expected variance `floor + slope * signal`.
struct BinLimits {
    float low, high;  // of the signal
    float floor, slope;
    float stray;    // squared distance, in variances, beyond which a pixel is unlike its neighbours
    float outlier;  // multiple of the expected variance, on top of `dark_variance`, that makes an outlier
    float dark_low, dark_high, dark_variance;
    float padding;  // a constant pixel with less signal than this is padding
};

struct BinSums {
    double count, signal, variance, dark_mean, dark_variance;
};

// Labels each pixel, and returns the sums for each label. A pixel is binned by its neighbours' signal, as
// binning by its own would sort the noise along with the signal and flatten the curve.
std::vector<BinSums> bin_pixels(const PixelMaps& maps, const BinLimits& limits, std::uint8_t* labels,
                                int threads);

}  // namespace photoncal
