#include "changes/trend.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace photoncal {
namespace {

// If the variance of the means is under this share of the noise variance, it is noise and gives no slope.
constexpr double kMinContrast = 0.02;
// An offset that drifts by this share of the means' standard deviation flattens the slope by under 1%.
constexpr double kShiftInMeans = 0.1;
// Beyond this share of the darkest noise's standard deviation, it blurs the dark end of the curve, which
// weighs most.
constexpr double kShiftInNoise = 0.5;
// Far beyond what float32 pixels can reach. Weights square the variance, which must stay within float64.
constexpr double kMaxVariance = 1e120;
// A variance this far above the line is weighted by its own size, so that it cannot drag the sums.
constexpr double kOutlierRatio = 3;
// Standard deviations of χ² beyond which points miss their line for a cause.
constexpr double kMisfitSigmas = 3;
// A shutter or saturation takes noise away. So many times the expected variance is a higher gain instead.
constexpr double kMaxBlankNoise = 1.3;

// Weighted by the variances that `reference` expects, or by the points' own if it has no gain.
Trend weighted(const TrendPoints& points, const Trend& reference, double top) {
    const bool follows = reference.has_gain();
    Trend sums;
    for (Index i = 0; i < points.count; ++i) {
        const double variance = points.variance[i];
        const double line = reference.at(points.mean[i]);
        const double expected =
            (follows ? std::max(line, variance / kOutlierRatio) : variance) + (1e-4 * top);
        const double precision = 1 / (points.error[i] * points.error[i]);
        sums.add(points.mean[i], variance, precision / (expected * expected));
        sums.information += precision;
        sums.darkest = std::min(sums.darkest, points.mean[i]);
        sums.brightest = std::max(sums.brightest, points.mean[i]);
    }
    if (sums.xx < kMinContrast * sums.y * sums.weight) sums.xx = sums.xy = 0;
    const auto count = static_cast<double>(points.count);
    sums.yy -= std::min(sums.chi2(), count + (kMisfitSigmas * std::sqrt(2 * count)));
    return sums;
}

}  // namespace

double Trend::harmless_shift() const {
    if (!has_gain()) return 0;
    return std::min(kShiftInMeans * std::sqrt(xx / weight),
                    kShiftInNoise * std::sqrt(std::max(at(darkest), 0.0)));
}

Trend operator+(const Trend& a, const Trend& b) {
    if (b.is_empty()) return a;
    Trend both{a, a.information + b.information, std::min(a.darkest, b.darkest),
               std::max(a.brightest, b.brightest)};
    both += b;
    both.yy = both.explained() + a.chi2() + b.chi2();
    return both;
}

Trend trend_of(const TrendPoints& points, const Trend& reference) {
    if (points.count == 0) return {};
    const double top = *std::max_element(points.variance, points.variance + points.count);
    if (!(top > 0)) return {};
    if (top <= 1 / kMaxVariance || top >= kMaxVariance)
        throw std::overflow_error("the noise is too extreme to compare frames; rescale the data");
    return weighted(points, reference.has_gain() ? reference : weighted(points, reference, top), top);
}

Difference compare(const Trend& a, Trend b, double slack) {
    if (a.is_empty() || b.is_empty()) return {};
    if (slack > 0) b.x -= std::clamp(offset_between(a, b), -slack, slack);
    const Trend both = a + b;
    const double between = a.weight * (b.weight / both.weight) * (a.y - b.y) * (a.y - b.y);
    const double chi_square = between + a.explained() + b.explained() - both.explained();
    const double variance = (1 / a.information) + (1 / b.information);
    // What makes both miss their own lines, such as detail that comes and goes, moves those lines as much.
    const double square = std::max((chi_square * variance) - std::min(a.misfit(), b.misfit()), 0.0);
    return {square / variance, std::sqrt(square)};
}

double offset_between(const Trend& a, const Trend& b) {
    const double rise = a.xy + b.xy;
    if (!(a.has_gain() || b.has_gain()) || rise <= 0) return 0;
    return b.x - a.x - ((b.y - a.y) * (a.xx + b.xx) / rise);
}

bool is_blank(const Trend& trend, const Trend& reference) {
    if (!reference.has_gain() || trend.has_gain()) return false;
    const double margin = 0.1 * (reference.brightest - reference.darkest);
    const bool extreme =
        trend.brightest < reference.darkest + margin || trend.darkest > reference.brightest - margin;
    return extreme && trend.y < kMaxBlankNoise * reference.at(std::max(trend.x, reference.darkest));
}

}  // namespace photoncal
