#include "fit/points.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <stdexcept>
#include <utility>

#include "support/simd.hpp"

namespace photoncal {
namespace {

// A variance this far above the model is weighted by its own size, so that it cannot drag the fit.
constexpr double kOutlierRatio = 3;
// A given point is exact, apart from its stated error.
constexpr double kAnchorPatches = 1e12;

constexpr std::array kAveraged{&Point::mean,        &Point::core_mean,      &Point::peak,
                               &Point::core_spread, &Point::spread,         &Point::change,
                               &Point::floor_share, &Point::sorted_by_mean, &Point::model_variance};

double scatter(const CellValues& weights, const double* covariance) { return quadratic(weights, covariance); }

}  // namespace

double Geometry::scatter_of(const CellValues& weights) const { return scatter(weights, covariance.data()); }

Points::Points(const PatchSummary& summary, std::shared_ptr<const Geometry> geometry)
    : differences(summary.differences), geometry(std::move(geometry)) {
    if (summary.groups.empty()) throw std::invalid_argument("there are no groups");
    origin = summary.groups.front().mean;
    double most = 0;
    for (const Group& group : summary.groups) most = std::max(most, group.power.back());
    if (most > 0) unit = std::sqrt(most);
    groups.reserve(summary.groups.size());
    power.reserve(summary.groups.size());
    const double per_square = 1 / (unit * unit);
    for (const Group& group : summary.groups) {
        groups.push_back(point_of(group, summary));
        for (double& cell : power.emplace_back(group.power)) cell *= per_square;
    }
}

Point Points::point_of(const Group& group, const PatchSummary& summary) const {
    // Consecutive differences share a frame, which correlates their power by 1/4.
    const double shared =
        summary.differences > 0 ? 1.5 - (0.5 / static_cast<double>(summary.differences)) : 1;
    const double per_unit = 1 / unit;
    const double per_square = per_unit * per_unit;
    return {group.count / (summary.overlap * shared),
            (group.mean - origin) * per_unit,
            (group.core_mean - origin) * per_unit,
            (group.peak - origin) * per_unit,
            group.core_spread * per_square,
            group.spread * per_square,
            group.change * per_square,
            group.floor_share,
            1,
            0};
}

double Points::chance(const Point& point, double variance, double model, double slope) const {
    model = std::max(model, variance * (1 / kOutlierRatio));
    const double core = std::max(model + (slope * (point.core_mean - point.mean)), 0.5 * model);
    const double structure = std::max(point.core_spread - (paired() ? 0.5 * model : model), 0.0);
    const double photons = (geometry->uneven_share * structure) + (geometry->pulse_scatter * model);
    const double least = geometry->min_photons * slope * slope;
    return ((core * core) + (slope * slope * photons) + (least * least) + 1e-24) / point.patches;
}

Points Points::joined(const Index* labels) const {
    const Index count = *std::max_element(labels, labels + size()) + 1;
    if (anchored || count < 1 || count > size()) throw std::invalid_argument("these labels make no groups");
    Points result = *this;
    result.groups.assign(count, {});
    result.power.assign(count, {});
    std::vector<Index> members(count);
    for (Index g = 0; g < size(); ++g) {
        if (labels[g] < 0) continue;
        result.groups[labels[g]].patches += groups[g].patches;
        ++members[labels[g]];
    }
    for (Index g = 0; g < size(); ++g) {
        if (labels[g] < 0) continue;
        Point& sum = result.groups[labels[g]];
        const double share = groups[g].patches / sum.patches;
        for (const auto column : kAveraged) sum.*column += share * (groups[g].*column);
        for (Index cell = 0; cell < kCells; ++cell) result.power[labels[g]][cell] += share * power[g][cell];
        if (members[labels[g]] > 1) sum.sorted_by_mean = 0;
    }
    return result;
}

Points Points::through(double offset, double variance, double error) const {
    const double level = level_of(offset);
    const double own = variance / (unit * unit);
    constexpr double kNoPeak = -std::numeric_limits<double>::infinity();
    Points result = *this;
    result.groups.insert(result.groups.begin(), {kAnchorPatches, level, level, kNoPeak, 0, own, own, 0, 0,
                                                 std::pow(error / (unit * unit), 2)});
    result.power.emplace(result.power.begin())->fill(own);
    result.anchored = true;
    return result;
}

Points Points::less_certain(const double* variance) const {
    Points result = *this;
    for (Index g = 0; g < size(); ++g) result.groups[g].model_variance += variance[g];
    return result;
}

}  // namespace photoncal
