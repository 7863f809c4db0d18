#include "patches/summary.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <stdexcept>

#include "support/simd.hpp"

namespace photoncal {
namespace {

// Variances between this and its inverse can be added and scaled in float64.
constexpr double kMaxVariance = 1e290;

double patches_of(const PatchSummary& summary) {
    const Index count = std::accumulate(summary.status_counts.begin(), summary.status_counts.end(), Index{0});
    return static_cast<double>(std::max<Index>(count, 1));
}

// The first cells, along one axis, of blocks of 2 × 2 at middle frequencies, just inside the outer band, and
// at the highest.
constexpr Index kMiddle = 3;
constexpr Index kInside = 4;
constexpr Index kHigh = 6;
// The difference of two such blocks has this many times the standard deviation of a band.
constexpr double kBlockSd = 3;

double block_at(const Group& group, Index y, Index x) {
    const double* const first = &group.power[(y * kCellsPerAxis) + x];
    return (first[0] + first[1] + first[kCellsPerAxis] + first[kCellsPerAxis + 1]) / 4;
}

}  // namespace

bool PatchSummary::has_noise() const {
    double most = 0;
    for (const Group& group : groups) {
        if (!(group.power.back() < kMaxVariance)) return false;
        most = std::max(most, group.power.back());
    }
    return most > 1 / kMaxVariance;
}

double PatchSummary::share(PatchStatus status) const {
    return static_cast<double>(status_counts.at(static_cast<std::size_t>(status))) / patches_of(*this);
}

double rough_error(const PatchSummary& summary, double relative_variance) {
    const LineSums line = rough_line(summary.groups);
    if (!(line.xy > 0)) return std::numeric_limits<double>::infinity();
    double detail = 0;
    for (const Group& group : summary.groups) {
        const double expected = std::max(line.at(group.mean), group.power.back() / 2);
        const double excess = block_at(group, kInside, kInside) - block_at(group, kHigh, kHigh);
        if (expected > 0) detail += group.count / expected / expected * (group.mean - line.x) * excess;
    }
    const double even = relative_variance * summary.overlap;
    detail = std::max(std::abs(detail) - (kDetailSigmas * kBlockSd * std::sqrt(even * line.xx)), 0.0);
    const auto groups = static_cast<double>(summary.groups.size());
    const double misfit =
        std::max(line.chi2() - (even * (groups + (kDetailSigmas * std::sqrt(2 * groups)))), 0.0);
    return std::hypot(std::sqrt((even + (kSharedMisfit * misfit)) * line.xx), kRoughLeak * detail) / line.xy;
}

// An amplifier raises the middle frequencies along one axis only, and so adds nothing to this.
double seen_detail(const Group& group, double variance, double relative_error) {
    const double noise = std::max(block_at(group, kMiddle, kHigh), block_at(group, kHigh, kMiddle));
    const double excess = variance > 0 ? (block_at(group, kMiddle, kMiddle) - noise) / variance : 0;
    return std::max(excess - (kDetailSigmas * kBlockSd * relative_error), 0.0);
}

PatchSummary add_up(const std::vector<const PatchSummary*>& summaries) {
    if (summaries.empty()) throw std::invalid_argument("there are no summaries to add up");
    PatchSummary sum;
    sum.statuses = summaries.back()->statuses;
    sum.columns = summaries.back()->columns;
    sum.spacing = summaries.back()->spacing;
    sum.overlap = sum.slope_share = 0;
    sum.floor = sum.ceiling = sum.grey_step = std::nan("");
    std::vector<const Group*> groups;
    std::vector<const PatchSummary*> fine;
    std::vector<const Parts*> parts;
    for (const PatchSummary* each : summaries) {
        if (each->fine) fine.push_back(each->fine.get());
        for (const Group& group : each->groups) groups.push_back(&group);
        sum.skews.insert(sum.skews.end(), each->skews.begin(), each->skews.end());
        for (std::size_t i = 0; i < kStatuses; ++i) sum.status_counts[i] += each->status_counts[i];
        sum.floor = std::fmin(sum.floor, each->floor);
        if (std::isnan(sum.ceiling)) sum.ceiling = each->ceiling;
        sum.grey_step = std::fmin(sum.grey_step, each->grey_step);
        sum.overlap += each->overlap * patches_of(*each);
        parts.push_back(&each->parts);
        sum.signs += each->signs;
        sum.slope_share += each->slope_share * patches_of(*each);
        sum.contrast += each->contrast;
        sum.rise += each->rise;
        sum.differences += each->differences;
        sum.replaced = std::max(sum.replaced, each->replaced);
        sum.barely_replaced = std::max(sum.barely_replaced, each->barely_replaced);
    }
    sum.overlap /= patches_of(sum);
    sum.slope_share /= patches_of(sum);
    sum.groups = merge_groups(groups);
    sum.parts = add_up(parts);
    sum.skews = merge_skews(std::move(sum.skews));
    if (!fine.empty()) sum.fine = std::make_shared<PatchSummary>(add_up(fine));
    return sum;
}

std::vector<double> trend_points(const PatchSummary& summary, const double* band, double relative_variance) {
    struct Point {
        const Group* group;
        double variance;
    };
    const bool mostly_clear = summary.share(PatchStatus::kKept) > summary.share(PatchStatus::kFloored);
    std::vector<Point> points;
    points.reserve(summary.groups.size());
    for (const Group& group : summary.groups) {
        if (mostly_clear && group.kind == static_cast<double>(GroupKind::kFloored)) continue;
        points.push_back({&group, dot(group.power, band)});
    }
    if (points.empty()) return {};
    const auto quieter = [](Point a, Point b) { return a.variance < b.variance; };
    const auto [least, most] = std::minmax_element(points.begin(), points.end(), quieter);
    const auto [darkest, brightest] = std::minmax_element(
        points.begin(), points.end(), [](Point a, Point b) { return a.group->mean < b.group->mean; });
    // Rough, but only the errors depend on it.
    const double range = brightest->group->mean - darkest->group->mean + std::sqrt(points.front().variance);
    const double slope = (most->variance - least->variance) / (range > 0 ? range : 1);
    const double faint = most->variance > 0 ? 1e-4 * most->variance : 1;

    const std::size_t count = points.size();
    std::vector<double> rows(3 * count);
    for (std::size_t i = 0; i < count; ++i) {
        const auto [group, variance] = points[i];
        const double unevenness = group->core_spread * std::pow(slope / (variance + faint), 2);
        rows[i] = group->mean;
        rows[count + i] = variance;
        const double error = std::sqrt(relative_variance * summary.overlap * (1 + unevenness) / group->count);
        // Detail changes with the sample, and must not pass for a change of the detector.
        const double detail = seen_detail(*group, variance, error);
        rows[(2 * count) + i] = std::sqrt((error * error) + (detail * detail));
    }
    return rows;
}

}  // namespace photoncal
