// Whether one gain explains all parts of a recording: "One gain" in docs/method.md.
#pragma once

#include <array>
#include <vector>

#include "patches/summary.hpp"

namespace photoncal {

// What the fit as a whole has found. Variances are in ADU², and the last three errors are shares of the gain.
struct VariationModel {
    double gain = 0;
    double band_variance = 0, tilt_variance = 0;  // relative, of an even patch's `noise` and `tilt`
    double read_error = 0;                   // by which the variance without light may differ between parts
    double offset_error = 0;                 // and within a place
    double place_error = 0, time_error = 0;  // by which other causes may move one part's gain
    double peaked_error = 0;                 // likewise, for a part of only peaked patches
};

struct VariationPriors {
    double site_variance = 0, leak_factor = 1;
    double tilt_sigmas = 0, tilt_factor = 0;
    double clear_sigmas = 0;
};

// Of one split. Gains are shares of the common one, less one.
struct Variation {
    std::vector<double> gains, errors;  // of each part; the error is infinite where there are too few patches
    double sigmas = 0;                  // the normal deviate with the tail probability of their χ²
    double sd = 0;                      // between the parts
    Index lowest = 0, highest = 0;      // the parts with the extreme posterior means
    double low = 0, high = 0;           // those means
};

// Cochran's Q, and DerSimonian and Laird's variance between parts with these gains and errors.
Variation compare_parts(std::vector<double> gains, std::vector<double> errors);

std::array<Variation, kSplits> fit_variation(const PatchSummary& summary, const VariationModel& model,
                                             const VariationPriors& priors);

}  // namespace photoncal
