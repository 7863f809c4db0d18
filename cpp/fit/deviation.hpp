// How each of many summaries differs from the line through their sum.
#pragma once

#include <vector>

#include "fit/line.hpp"

namespace photoncal {

// Weighted sums over one summary's groups, of their means (x) and of what the line leaves of their variances
// (y), in the line's units. Python sees these as a structured array.
struct Deviation {
    double weight, x, y;  // of all groups, and their centre
    double xx, xy, yy;    // about the centre
    // The squared errors of y and xy that are due to chance alone.
    double y_chance, xy_chance;
    double groups, full;  // how many were used, and how many lie above the knee
};

// The groups are treated as the line's points were. `knee` is in ADU.
std::vector<Deviation> deviations(const LineFit& line, double knee,
                                  const std::vector<const PatchSummary*>& summaries);

}  // namespace photoncal
