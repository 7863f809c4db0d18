// Each pixel's statistics over time, for photon transfer.
#pragma once

#include <cstdint>
#include <vector>

#include "core/frame.hpp"

namespace photoncal {

// Borrowed, contiguous maps. They hold sums of products about the mean, so float32 is enough.
struct PixelMoments {
    Index height, width;
    float* mean;
    float* square;  // of the pixel
    float* cross;   // of the pixel and its frame's level; null if there are no levels
};

struct TimePoint {
    Frame frame;
    double pedestal;  // subtracted from every pixel
    double level;     // the frame's brightness, on any linear scale
};

// Merges a batch into moments that hold `seen` frames of mean level `seen_level`. With none seen, the maps
// need no initial values. The maps are read and written once for each batch, so long batches are fastest.
void add_frames(const PixelMoments& moments, Index seen, double seen_level,
                const std::vector<TimePoint>& batch, int threads);

// Takes each pixel's regression on the level out: `square` becomes the residual variance, and `mean` the
// value at `shift` from the mean level. `level_square` is the levels' own sum of squares.
void remove_level(const PixelMoments& moments, double level_square, double shift, double freedom,
                  int threads);

// Labels from this one up mark the pixels that are in no bin.
constexpr int kBins = 100;
enum Label : std::uint8_t {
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
