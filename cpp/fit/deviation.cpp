#include "fit/deviation.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "support/simd.hpp"

namespace photoncal {
namespace {

struct Residual {
    double x, y, weight, chance;
};

// What was done to the line's points, as a function of brightness.
class Treatment {
  public:
    explicit Treatment(const Points& points) {
        for (Index g = points.first_measured(); g < points.size(); ++g)
            levels_.emplace_back(points.groups[g].mean, points.groups[g].model_variance);
        std::sort(levels_.begin(), levels_.end());
        const bool joined = !points.anchored && points.groups[0].sorted_by_mean == 0 && levels_.size() > 1;
        if (joined) background_top_ = levels_[1].first;
    }

    [[nodiscard]] bool is_background(double mean) const { return mean < background_top_; }

    // That of the nearest point that is no brighter.
    [[nodiscard]] double model_variance(double mean) const {
        const auto above = std::upper_bound(levels_.begin() + 1, levels_.end(), mean,
                                            [](double own, const auto& level) { return own < level.first; });
        return (above - 1)->second;
    }

  private:
    std::vector<std::pair<double, double>> levels_;
    double background_top_ = -std::numeric_limits<double>::infinity();
};

void find_residuals(const LineFit& line, const Treatment& treatment, double knee, const PatchSummary& summary,
                    std::vector<Residual>& residuals) {
    const Points& points = *line.points;
    const auto add = [&](const Point& point, double variance) {
        const double model = line.level + (line.slope * point.mean);
        const double chance = points.chance(point, variance, model, line.slope) * line.scatter;
        residuals.push_back(
            {point.mean, variance - model, 1 / (chance + treatment.model_variance(point.mean)), chance});
    };
    Point background{};
    double background_variance = 0;
    residuals.clear();
    for (const Group& group : summary.groups) {
        if (group.peak > knee) continue;
        const Point point = points.point_of(group, summary);
        const double variance = dot(line.band, group.power.data()) / (points.unit * points.unit);
        if (!treatment.is_background(point.mean)) {
            add(point, variance);
            continue;
        }
        background.patches += point.patches;
        const double share = point.patches / background.patches;
        for (const auto column : {&Point::mean, &Point::core_mean, &Point::core_spread})
            background.*column += share * (point.*column - background.*column);
        background_variance += share * (variance - background_variance);
    }
    if (background.patches > 0) add(background, background_variance);
    if (!points.anchored) return;
    double others = 0;
    for (const Residual& each : residuals) others += each.weight;
    const Point& anchor = points.groups[0];
    const double weight = std::min(1 / (anchor.model_variance + kTiny), kMaxAnchorWeight * others);
    residuals.push_back({anchor.mean, line.variance[0] - line.model[0], weight, 0});
}

Deviation sum_up(const std::vector<Residual>& residuals) {
    Deviation sums{};
    sums.weight = kTiny;
    for (const Residual& each : residuals) {
        sums.weight += each.weight;
        sums.x += each.weight * each.x;
        sums.y += each.weight * each.y;
    }
    sums.x /= sums.weight;
    sums.y /= sums.weight;
    for (const Residual& each : residuals) {
        const double x = each.x - sums.x;
        const double y = each.y - sums.y;
        sums.xx += each.weight * x * x;
        sums.xy += each.weight * x * y;
        sums.yy += each.weight * y * y;
        sums.y_chance += std::pow(each.weight / sums.weight, 2) * each.chance;
        sums.xy_chance += std::pow(each.weight * x, 2) * each.chance;
    }
    sums.groups = static_cast<double>(residuals.size());
    return sums;
}

}  // namespace

std::vector<Deviation> deviations(const LineFit& line, double knee,
                                  const std::vector<const PatchSummary*>& summaries) {
    const Treatment treatment(*line.points);
    std::vector<Deviation> all;
    std::vector<Residual> residuals;
    for (const PatchSummary* summary : summaries) {
        find_residuals(line, treatment, knee, *summary, residuals);
        all.push_back(sum_up(residuals));
        for (const Group& group : summary->groups) all.back().full += static_cast<double>(group.peak > knee);
    }
    return all;
}

}  // namespace photoncal
