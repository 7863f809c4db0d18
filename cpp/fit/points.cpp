#include "fit/points.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "support/constants.hpp"

namespace photoncal {
namespace {

// So many that only the anchor's stated error counts.
constexpr double kAnchorPatches = 1e12;

constexpr std::array kAveraged{&Point::mean,        &Point::core_mean,          &Point::peak,
                               &Point::spread,      &Point::core_spread,        &Point::change,
                               &Point::floor_share, &Point::floor_light,        &Point::outliers,
                               &Point::variance,    &Point::systematic_variance};

// Rounding adds 1/12 step², apart from a ripple that depends on where the mean lies between two steps. This
// is its amplitude: the first term of the Fourier series for rounded normal noise.
double rounding_ripple(double variance, double grey_step) {
    const double unrounded = std::max((variance / squared(grey_step)) - (1.0 / 12), 0.0);
    return squared(grey_step) * ((1 / squared(kPi)) + (4 * unrounded)) *
           std::exp(-2 * squared(kPi) * unrounded);
}

// The ripples of different groups may all have one sign, so they are not allowed to average out.
void allow_for_rounding(std::vector<Point>& points, double grey_step) {
    double total = 0;
    for (Point& point : points)
        total += point.systematic_variance = rounding_ripple(point.variance, grey_step);
    for (Point& point : points) point.systematic_variance *= total;
}

// The last cosine of a fine patch weights its middle most, and the first its edges. Sorted by their means,
// bright patches are brighter in the middle, which would pass for a tilt of the spectrum.
void level_cells(CellValues& power, const Group& group, double gain) {
    constexpr int kLast = kAxisCells - 1;
    const double down = gain * group.bulge[0];
    const double across = gain * group.bulge[1];
    for (int i = 0; i < kAxisCells; ++i) {
        power[kAxisCells + i] += down;
        power[(kLast * kAxisCells) + i] -= down;
        power[(i * kAxisCells) + 1] += across;
        power[(i * kAxisCells) + kLast] -= across;
    }
}

// Joins the points with means up to `level` into the first of them.
void pool_background(Points& all, double level) {
    Index kept = 0;
    Index first = -1;
    for (Index g = 0; g < all.size(); ++g) {
        const bool dark = all.points[g].mean <= level;
        if (!dark || first < 0) {
            if (dark) first = kept;
            all.points[kept] = all.points[g];
            all.power[kept++] = all.power[g];
            continue;
        }
        Point& sum = all.points[first];
        sum.patches += all.points[g].patches;
        sum.pooled = 1;
        const double share = all.points[g].patches / sum.patches;
        for (const auto column : kAveraged) sum.*column += share * (all.points[g].*column - sum.*column);
        for (Index cell = 0; cell < kCells; ++cell)
            all.power[first][cell] += share * (all.power[g][cell] - all.power[first][cell]);
    }
    all.points.resize(kept);
    all.power.resize(kept);
}

// The anchor's noise is taken to be white.
void add_anchor(Points& all, const Anchor& anchor, const CellBand& band) {
    const double square = squared(all.scale.unit);
    all.power.emplace(all.power.begin())->fill(anchor.variance / square);
    Point point{};
    point.patches = kAnchorPatches;
    point.mean = point.core_mean = point.peak = all.scale.level_of(anchor.offset);
    point.spread = point.change = anchor.variance / square;
    point.pooled = 1;
    point.variance = dot(band.weights, all.power.front().data());
    point.systematic_variance = squared(anchor.variance_error / square);
    all.points.insert(all.points.begin(), point);
    all.anchored = true;
}

}  // namespace

Scale Scale::of(const PatchSummary& summary) {
    if (!summary.has_noise()) throw std::invalid_argument("the summary has no noise to fit");
    Scale scale{summary.groups.front().mean, 0};
    for (const Group& group : summary.groups) {
        scale.origin = std::min(scale.origin, group.mean);
        scale.unit = std::max(scale.unit, std::sqrt(group.power.back()));
    }
    return scale;
}

double share_above(double level, double mean, double variance) {
    return std::erfc((level - mean) / std::sqrt((2 * variance) + kTiny)) / 2;
}

Points points_of(const PatchSummary& summary, const Treatment& treatment, const CellBand& band, Scale scale,
                 double gain) {
    Points all{
        {}, {}, scale, scale.level_of(summary.floor), summary.differences > 0, false, treatment.scatter};
    const double per_square = 1 / squared(scale.unit);
    const double floored = std::isnan(summary.floor) ? 0 : 1;
    bool any_lit = false;
    all.points.reserve(summary.groups.size() + 1);
    all.power.reserve(summary.groups.size() + 1);
    for (const Group& group : summary.groups) {
        if (group.peak > treatment.knee) continue;
        any_lit = any_lit || group.mean > treatment.background;
        const double switched =
            treatment.switch_variance == 0
                ? 0
                : treatment.switch_variance * share_above(treatment.switch_level, group.mean, group.spread);
        for (double& cell : all.power.emplace_back(group.power)) cell = (cell - switched) * per_square;
        level_cells(all.power.back(), group, gain * per_square);
        Point& point = all.points.emplace_back();
        point.outliers = group.outliers / (1 + group.outliers);
        point.patches = group.count / (summary.overlap * summary.dependence());
        point.mean = scale.level_of(group.mean);
        point.core_mean = scale.level_of(group.core_mean);
        point.peak = scale.level_of(group.peak);
        point.spread = group.spread * per_square;
        point.core_spread = group.core_spread * per_square;
        point.change = group.change * per_square;
        point.floor_share = floored * group.floor_share;
        point.floor_light = floored * group.floor_light / scale.unit;
        point.variance = dot(band.weights, all.power.back().data());
    }
    if (treatment.grey_step > 0) allow_for_rounding(all.points, treatment.grey_step / scale.unit);
    // A line needs a second point.
    if (any_lit || treatment.anchor) pool_background(all, scale.level_of(treatment.background));
    if (treatment.anchor) add_anchor(all, *treatment.anchor, band);
    return all;
}

}  // namespace photoncal
