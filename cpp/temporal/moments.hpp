// Each pixel's statistics over time, for photon transfer.
#pragma once

#include <vector>

#include "support/frame.hpp"

namespace photoncal {

// Pixels in a task. Less work than this is done before another thread has woken.
constexpr Index kTemporalWork = 65536;

// Borrowed, contiguous maps. They hold sums of products about the mean, so float32 is enough.
struct PixelMoments {
    Index height, width;
    float* mean;
    float* square;          // of the pixel
    float* cross;           // of the pixel and its frame's level; null if there are no levels
    float* peak = nullptr;  // its highest value; only without levels, and null if it is not wanted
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

}  // namespace photoncal
