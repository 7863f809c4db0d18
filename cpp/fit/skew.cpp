#include "fit/skew.hpp"

#include <algorithm>
#include <cmath>

namespace photoncal {
namespace {

// The errors come from the blocks' own scatter, which fewer than this do not show.
constexpr double kMinBlocks = 24;
// A sample's detail is brighter where its noise is larger, which adds three times its share of `cross`. That
// is taken out. It is exact only for coarse detail, so this share of it is error.
constexpr double kLeakError = 0.5;
// Detail that adds to the band's power has a skewness of its own, up to this for sparse spots.
constexpr double kDetailSkewness = 10;
// Uneven steps of the converter and odd pixels give the noise of a sound detector this much skewness.
constexpr double kDetectorSkewness = 0.005;
// The relative scatter of the power in a block, and the variance of its mean, for noise of unit variance.
constexpr double kPowerScatter = 0.08;
constexpr double kMeanVariance = 1.0 / 624;
// Times the cubed variance, the most that a block's cube scatters. Beyond that it is ruled by rare events,
// such as cosmic rays, which say nothing of the other pixels.
constexpr double kMaxCubeScatter = 0.4;
// Blocks that are sorted by that noise alone give any slope up to this.
constexpr double kSortedSlope = 3;

// A group in photons, with cumulants as if its band were whole.
struct Point {
    double count, weight, variance, leak, excess, third;
    double scatter;  // the variance of one block's `third`
};

Point point_of(const SkewGroup& group, const SkewModel& model, SkewResponse response) {
    const double square = model.gain * model.gain;
    const double variance = (group.mean - model.zero_noise_offset) / model.gain;
    const double of_third = 1 / (square * model.gain * response.third);
    const double of_cross = 3 * response.power / (square * response.third);
    const double leak = (of_cross * group.cross) - (of_cross * square * response.cross * variance);
    const double scatter = (of_third * of_third * (group.third_square - (group.third * group.third))) -
                           (2 * of_third * of_cross * (group.third_cross - (group.third * group.cross))) +
                           (of_cross * of_cross * (group.cross_square - (group.cross * group.cross)));
    // The scatter of a cube: half a photon stands for the tails of a few, and the spread for uneven light.
    const double level = std::max(variance, 0.0) + 0.5;
    const double expected = level * ((level * level) + (3 * group.spread / square));
    const double power = group.power / (square * response.power);
    return {group.count,
            group.count / expected,
            variance,
            leak,
            power * (1 - (2 * kPowerScatter / std::sqrt(group.count))) - variance,
            (of_third * group.third) - leak,
            std::max(scatter, 0.0)};
}

SkewFit fit_line(const std::vector<Point>& points, double relative_error, bool through_zero) {
    const auto sum = [&](auto term) {
        double total = 0;
        for (const Point& p : points) total += term(p);
        return total;
    };
    const double blocks = sum([](const Point& p) { return p.count; });
    if (blocks < kMinBlocks) return {};
    const double weight = sum([](const Point& p) { return p.weight; });
    const double share = through_zero ? 0 : 1 / weight;
    const double centre = share * sum([](const Point& p) { return p.weight * p.variance; });
    const double level = share * sum([](const Point& p) { return p.weight * p.third; });
    const double spread =
        sum([&](const Point& p) { return p.weight * (p.variance - centre) * (p.variance - centre); });
    const auto influence = [&](const Point& p) { return p.weight * (p.variance - centre) / spread; };
    const auto slope_of = [&](auto term) {
        return sum([&](const Point& p) { return influence(p) * term(p); });
    };
    const auto cubed_root = [](double value) { return value > 0 ? value * std::sqrt(value) : 0; };

    const double ratio = slope_of([](const Point& p) { return p.third; });
    const double chance = sum([&](const Point& p) {
        const double miss = p.third - level - (ratio * (p.variance - centre));
        // A block that the line leans on pulls it near, which hides its miss.
        const double lean = ((p.weight * share) + (influence(p) * (p.variance - centre))) / p.count;
        return std::pow(influence(p) / (1 - lean), 2) * (p.scatter + (miss * miss)) / p.count;
    });
    const double usual =
        kMaxCubeScatter * sum([&](const Point& p) { return influence(p) * influence(p) / p.weight; });
    // A ratio that no detector has must not widen the error by which it is judged.
    const std::array errors{
        relative_error * std::clamp(ratio, 1.0, 2.0),
        std::max(1 - (usual / chance), 0.0) * (ratio - 1),
        kLeakError * slope_of([](const Point& p) { return p.leak; }),
        kDetailSkewness * slope_of([&](const Point& p) { return cubed_root(p.excess); }),
        kDetectorSkewness * slope_of([&](const Point& p) { return cubed_root(p.variance); }),
        kSortedSlope * kMeanVariance * std::abs(centre) * weight / spread};
    double square = chance;
    for (const double error : errors) square += error * error;
    return {ratio, std::sqrt(square)};
}

}  // namespace

SkewFit fit_skew(const std::vector<SkewGroup>& groups, const SkewModel& model) {
    SkewFit best;
    std::vector<Point> points;
    points.reserve(groups.size());
    for (int band = 0; band < kSkewBands; ++band) {
        points.clear();
        for (const bool floored : {false, true}) {
            const std::size_t before = points.size();
            for (const SkewGroup& group : groups) {
                const bool sound =
                    group.mean > model.darkest && group.mean + (3 * std::sqrt(group.spread)) < model.knee;
                if (group.band == band && (group.floored > 0) == floored && sound)
                    points.push_back(point_of(group, model, model.responses[band]));
            }
            if (points.size() == before) continue;
            const SkewFit fit =
                fit_line(points, std::hypot(model.error, floored ? model.clipping_error : 0), model.counted);
            if (fit.error < best.error) best = fit;
        }
    }
    return best;
}

}  // namespace photoncal
