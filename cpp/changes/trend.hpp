// Running sums of variance against mean, from which two sets of frames are compared in nanoseconds.
#pragma once

#include <limits>

#include "support/frame.hpp"
#include "support/line_sums.hpp"

namespace photoncal {

// A frame's variances at some means, each with its relative standard error.
struct TrendPoints {
    Index count;
    const double *mean, *variance, *error;
};

// The line of variance (y) against mean (x) in some frames.
struct Trend : LineSums {
    double information = 0;  // 1 / (relative error of the variance as a whole)²
    double darkest = std::numeric_limits<double>::infinity();
    double brightest = -std::numeric_limits<double>::infinity();

    [[nodiscard]] bool is_empty() const { return weight == 0; }
    // Whether the slope is positive by ten standard errors.
    [[nodiscard]] bool has_gain() const { return xy > 0 && xy * xy > 100 * xx; }
    // The mean square share by which points miss their own step's line. `yy` holds only that much of their
    // scatter: nothing that chance explains, and no difference between steps.
    [[nodiscard]] double misfit() const { return chi2() / information; }
    // By how many ADU the offset may drift before pooling the frames spoils the gain.
    [[nodiscard]] double harmless_shift() const;
};

Trend operator+(const Trend& a, const Trend& b);

// Weights follow `reference` if it has a gain, or else the points' own line, since noisy weights bias the
// sums. Throws std::overflow_error if the variances are too extreme to square.
Trend trend_of(const TrendPoints& points, const Trend& reference);

struct Difference {
    double chi_square = 0;  // by which two lines fit better than one; at most two degrees of freedom
    double size = 0;        // the typical relative difference in variance that this amounts to
};

// `slack` is how many ADU the offset may differ by without counting.
Difference compare(const Trend& a, Trend b, double slack = 0);

// ADU by which the offset of `b` lies above that of `a` if their gains agree; 0 without a gain.
double offset_between(const Trend& a, const Trend& b);

// Featureless, quiet and at either end of the range: a closed shutter, or a flash that fills every pixel.
bool is_blank(const Trend& trend, const Trend& reference);

}  // namespace photoncal
