// The straight line through the points, and their spectra: "The line" in docs/method.md.
#pragma once

#include <optional>
#include <vector>

#include "fit/points.hpp"
#include "fit/priors.hpp"
#include "support/line_sums.hpp"

namespace photoncal {

// A weighted mean of the points' spectra, relative to their variance in the band.
struct MeanSpectrum {
    CellValues power{};
    double patches = 0;  // the number of evenly lit ones that it is worth
};

struct LineFit : Points {
    Treatment treatment;
    CellBand band;
    LineSums sums;
    CellValues slopes{};  // of each cell's power against the mean
    MeanSpectrum mean_spectrum;
    MeanSpectrum smooth_spectrum;  // of the points with the least structure
    CellValues peaks{};            // 1 in cells that stand out, as from electrical pickup; otherwise 0
    int peak_count = 0;
    double reduced_chi2 = 1;
};

// variance = gain · (mean - zero_noise_offset), in ADU.
struct Response {
    double gain = 1, zero_noise_offset = 0;
};

// The weights follow the fitted line, or else `expected`.
LineFit fit_line(const PatchSummary& summary, const Treatment& treatment, const CellBand& band,
                 const Geometry& geometry, const LinePriors& priors,
                 const std::optional<Response>& expected = std::nullopt);

// Iteratively reweighted least squares. Sets the points' weights and what those come from.
LineSums fit_points(Points& all, const CellBand& band, const Geometry& geometry, const LinePriors& priors);

// How a unit change in the point's variance moves the slope.
inline double influence(const LineSums& sums, const Point& point) {
    return point.weight * (point.mean - sums.x) / sums.xx;
}

// The slope's size, but no less than its standard error, so that it can serve as a unit.
double slope_scale(const LineSums& sums);

// (χ² + 3) / (degrees of freedom + 3), which stays near 1 where there are few points.
double reduced(double chi2, Index freedom);

// What one summary's points leave of another's line. Python sees these as a structured array.
struct Residuals {
    LineSums sums;            // of the residuals against the means
    double points, left_out;  // how many were used, and how many groups lie above the knee
};

// Each summary gets the treatment of `line`, and is measured in `band`. The line there is `fitted`.
std::vector<Residuals> residuals_of(const std::vector<const PatchSummary*>& summaries, const LineFit& line,
                                    const CellBand& band, const LineSums& fitted, const Geometry& geometry,
                                    const LinePriors& priors);

}  // namespace photoncal
