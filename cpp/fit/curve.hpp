// Separates the gain from what else shapes the curve of variance against mean:
//
//     variance = level + g · mean + (pattern² + bend) · signal² − clipping · share on the floor
//
// A pattern and a detector's own bend look alike, so they compete as explanations. A pattern is no part of
// the gain and is taken out. A bend is, so the gain is then an average.
#pragma once

#include <array>
#include <utility>
#include <vector>

#include "fit/line.hpp"

namespace photoncal {

// Their values and meanings are in priors.py.
struct CurvePriors {
    std::vector<std::pair<double, double>> patterns, clippings;
    std::pair<double, double> texture;
    std::vector<std::array<double, 3>> bends;
    double harmful_pattern, faint_texture, pattern_odds, texture_scatter, bend_share, clipping_scatter,
        long_shots;
};

// Errors and effects are shares of the gain.
struct CurveFit {
    explicit CurveFit(LineFit through) : line(std::move(through)) {}

    LineFit line;                 // through the variances as they are
    double level = 0, slope = 0;  // of the line without pattern and clipping
    double reduced_chi2 = 1;      // at least one
    double pattern = 0;           // the relative standard deviation that was taken out
    Column pattern_variance;      // of each group
    double pattern_lever = 0;     // the effect of a pattern of unit variance: about the number of photons
    double pattern_error = 0, bend_error = 0, clipping_error = 0;
};

// `rough` is a line for any other band, from which the weights start.
CurveFit fit_curve(const CurvePriors& priors, const LineFit& rough, const CellValues& band);

}  // namespace photoncal
