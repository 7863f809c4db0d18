#include "fit/skew.hpp"

#include <algorithm>
#include <cmath>

#include "support/line_sums.hpp"

namespace photoncal {
namespace {

// A group of blocks in photons, with its cumulants scaled to what all frequencies would give.
struct SkewPoint {
    double count, weight, variance;
    double leak;            // what the sample's coarse detail adds to the third cumulant
    double power;           // the band's variance
    double third;           // without the leak
    double third_variance;  // of one block's
};

SkewPoint skew_point_of(const SkewGroup& group, const SkewModel& model) {
    const SkewResponse response = model.responses[static_cast<std::size_t>(group.band)];
    const double square = model.gain * model.gain;
    const double variance = (group.mean - model.zero_noise_offset) / model.gain;
    const double of_third = 1 / (square * model.gain * response.third);
    const double of_cross = 3 * response.power / (square * response.third);
    const double leak = (of_cross * group.cross) - (of_cross * square * response.cross * variance);
    const double third_variance =
        (of_third * of_third * (group.third_square - (group.third * group.third))) -
        (2 * of_third * of_cross * (group.third_cross - (group.third * group.cross))) +
        (of_cross * of_cross * (group.cross_square - (group.cross * group.cross)));
    // A third moment's variance grows as the cube of the variance. Half a photon allows for the long tail of
    // small counts, and the spread for uneven light.
    const double padded = std::max(variance, 0.0) + 0.5;
    const double expected = padded * ((padded * padded) + (3 * group.spread / square));
    return {group.count,
            group.count / expected,
            variance,
            leak,
            group.power / (square * response.power),
            (of_third * group.third) - leak,
            std::max(third_variance, 0.0)};
}

SkewFit fit_ratio(const std::vector<SkewPoint>& points, double relative_error, bool through_zero,
                  const SkewPriors& priors) {
    const auto sum = [&](auto term) {
        double total = 0;
        for (const SkewPoint& p : points) total += term(p);
        return total;
    };
    if (sum([](const SkewPoint& p) { return p.count; }) < priors.min_blocks) return {};
    LineSums line;
    for (const SkewPoint& p : points) {
        // With its mirror image beside each point, the line passes through zero.
        if (through_zero) line.add(-p.variance, -p.third, p.weight / 2);
        line.add(p.variance, p.third, through_zero ? p.weight / 2 : p.weight);
    }
    const auto influence = [&](const SkewPoint& p) { return p.weight * (p.variance - line.x) / line.xx; };
    const auto slope_of = [&](auto term) {
        return sum([&](const SkewPoint& p) { return influence(p) * term(p); });
    };
    const auto cubed_root = [](double value) { return value > 0 ? value * std::sqrt(value) : 0; };

    // The sandwich estimate of the slope's variance, corrected for each block's leverage (HC3).
    const double sampling = sum([&](const SkewPoint& p) {
        const double residual = p.third - line.at(p.variance);
        const double leverage =
            ((through_zero ? 0 : p.weight / line.weight) + (influence(p) * (p.variance - line.x))) / p.count;
        return std::pow(influence(p) / (1 - leverage), 2) * (p.third_variance + (residual * residual)) /
               p.count;
    });
    const auto detail = [&](const SkewPoint& p) {
        return (p.power * (1 - (priors.power_margin / std::sqrt(p.count)))) - p.variance;
    };
    const double ratio = line.slope();
    const std::array errors{
        // Clamped, so that a ratio that no detector has does not widen the error by which it is judged.
        relative_error * std::clamp(ratio, 1.0, 2.0),
        // As far as rare events such as cosmic rays rule the variance, they may be all of the ratio's excess.
        std::max(1 - (priors.max_cube_variance / line.xx / sampling), 0.0) * (ratio - 1),
        priors.leak_error * slope_of([](const SkewPoint& p) { return p.leak; }),
        priors.detail_skewness * slope_of([&](const SkewPoint& p) { return cubed_root(detail(p)); }),
        priors.detector_skewness * slope_of([&](const SkewPoint& p) { return cubed_root(p.variance); }),
        priors.sorted_slope * priors.block_mean_variance * std::abs(line.x) * line.weight / line.xx};
    double variance = sampling;
    for (const double error : errors) variance += error * error;
    return {ratio, std::sqrt(variance)};
}

}  // namespace

SkewFit fit_skew(const std::vector<SkewGroup>& groups, const SkewModel& model, const SkewPriors& priors) {
    SkewFit best;
    std::vector<SkewPoint> points;
    points.reserve(groups.size());
    for (int band = 0; band < kSkewBands; ++band) {
        points.clear();
        for (const bool floored : {false, true}) {
            const std::size_t before = points.size();
            for (const SkewGroup& group : groups) {
                const bool sound =
                    group.mean > model.darkest && group.mean + (3 * std::sqrt(group.spread)) < model.knee;
                if (group.band == band && (group.floored > 0) == floored && sound)
                    points.push_back(skew_point_of(group, model));
            }
            if (points.size() == before) continue;
            const SkewFit fit = fit_ratio(points, std::hypot(model.error, floored ? model.clipping_error : 0),
                                          model.counted, priors);
            if (fit.error < best.error) best = fit;
        }
    }
    return best;
}

}  // namespace photoncal
