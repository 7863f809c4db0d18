// Each pixel's noise in an experiment's own movie, from the moments at which its neighbours were still.
#pragma once

#include <vector>

#include "support/frame.hpp"

namespace photoncal {

// The planes of the sums. Each term is weighted by the inverse square of the expected variance.
enum QuietPlane : std::uint8_t {
    kQuietWeight,
    kQuietNoise,       // half the squared difference of a pair
    kQuietLevel,       // its mean, above the pedestal
    kQuietNeighbours,  // the same of the eight neighbours
    kQuietPlanes
};

// In ADU.
struct QuietModel {
    double pedestal;
    float gain, variance;  // the expected variance's slope, and its value at the pedestal
    float least;           // its floor, and the unit of the weights
    float sigmas;          // a pair is quiet if its neighbours together changed by no more
};

// Adds the pairs of frames 0 and 1, 2 and 3, and so on to `kQuietPlanes` contiguous planes of their shape,
// which is at least 2 × 2. Nothing in a pixel's own difference decides whether it counts, so that is
// unbiased.
void add_quiet_pairs(float* sums, const std::vector<Frame>& frames, const QuietModel& model, int threads);

}  // namespace photoncal
