// Separates the gain from what else shapes the curve of variance against mean: "The curve" in docs/method.md.
//
//     variance = intercept + g · mean + (pattern² + bend) · signal² − noise hidden below the floor
//
// A response pattern and a detector's own bend look alike, so they compete as explanations. A pattern is no
// part of the gain and is subtracted. A bend is, so the gain is then an average.
#pragma once

#include "fit/line.hpp"

namespace photoncal {

// Effects and errors are shares of the gain. The rest is in the line's units.
struct CurveFit {
    std::vector<Point> points;
    LineSums sums;                          // of the variances as they are
    double centre_variance = 0, slope = 0;  // without pattern and clipping; the centre is `sums.x`
    double chi2 = 0;                        // that is left by the line with its best single further term
    double reduced_chi2 = 1;                // of that, but at least 1
    double darkest = 0, brightest = 0;      // the line's variance at the ends of the measured range
    double sampling_error = 0, rounding_error = 0, anchor_error = 0;
    double dilution = 0;                    // the share of the means' variance that may be noise
    double pattern = 0;                     // the relative standard deviation that was subtracted
    std::vector<double> pattern_variances;  // of each point
    double pattern_lever = 0;  // the effect of a pattern of unit variance: about the number of photons
    double pattern_error = 0;
    double bend_effect = 0;
    double clipping_effect = 0, clipping_error = 0;
};

// Of the line's points, measured in `band`.
CurveFit fit_curve(const LineFit& line, const CellBand& band, const Geometry& geometry,
                   const LinePriors& line_priors, const CurvePriors& priors);

}  // namespace photoncal
