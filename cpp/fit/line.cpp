#include "fit/line.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <stdexcept>

namespace photoncal {
namespace {

// Means that differ by less than this share of their square give a huge error, and no exception.
constexpr double kMinIndependence = 1e-13;
// The anchor weighs at most this many times all other points. Much more would cost the fit its digits.
constexpr double kMaxAnchorWeight = 1e3;
// Keeps the first weights finite, as a share of the largest variance.
constexpr double kFirstFloor = 0.01;
constexpr int kReweightings = 2;

LineSums sums_of(Points& all) {
    LineSums sums;
    for (Index g = all.first_measured(); g < all.size(); ++g)
        sums.add(all.points[g].mean, all.points[g].variance, all.points[g].weight);
    if (all.anchored) {
        Point& anchor = all.points.front();
        anchor.weight = std::min(anchor.weight, kMaxAnchorWeight * sums.weight);
        sums.add(anchor.mean, anchor.variance, anchor.weight);
    }
    sums.xx = std::max({sums.xx, kMinIndependence * sums.weight * squared(sums.x), kTiny});
    return sums;
}

// The weights follow a line, since a point's own variance would favour the points that came out low.
LineSums reweighted(Points& all, const LineSums& line, const CellBand& band, const Geometry& geometry,
                    const LinePriors& priors) {
    const double gain = line.slope();
    for (Point& point : all.points) {
        const double expected = point.expected =
            std::max(line.at(point.mean), std::abs(point.variance) / priors.max_outlier_ratio) + kTiny;
        const double core = std::max(expected + (gain * (point.core_mean - point.mean)), 0.0);
        const double unevenness =
            priors.uneven_share * squared(gain) * std::max(all.structure(point.core_spread, expected), 0.0);
        const double fourth_cumulant = squared(gain) * expected;
        point.sampling_variance = ((band.relative_variance * (squared(core) + unevenness)) +
                                   (geometry.mean_variance * fourth_cumulant) + kTiny) /
                                  point.patches;
        if (!all.anchored || &point != all.points.data())
            point.sampling_variance += squared(all.scatter * expected);
        point.weight = 1 / (point.sampling_variance + point.systematic_variance);
    }
    return sums_of(all);
}

// How much the point tells of the spectrum's shape.
double information(const Point& point) { return squared(point.expected) / point.sampling_variance; }

MeanSpectrum mean_spectrum(const LineFit& line, const std::vector<Index>& chosen) {
    MeanSpectrum mean;
    double total = 0;
    for (const Index g : chosen) {
        const Point& point = line.points[g];
        const double weight = information(point) / point.expected;
        total += weight * point.variance;
        for (Index cell = 0; cell < kCells; ++cell) mean.power[cell] += weight * line.power[g][cell];
    }
    total = std::abs(total) + kTiny;
    for (double& cell : mean.power) cell /= total;
    mean.patches = total * line.band.relative_variance;
    return mean;
}

// Those with the least spread for their noise, until they hold `share` of the information.
std::vector<Index> smoothest(const LineFit& line, const std::vector<Index>& measured, double share) {
    std::vector<std::pair<double, Index>> by_roughness;
    double left = 0;
    for (const Index g : measured) {
        const double roughness = line.points[g].spread / line.points[g].expected;
        if (!std::isnan(roughness)) by_roughness.emplace_back(roughness, g);
        left += share * information(line.points[g]);
    }
    std::sort(by_roughness.begin(), by_roughness.end());
    std::vector<Index> chosen;
    for (const auto& [roughness, g] : by_roughness) {
        if (left < 0) break;
        chosen.push_back(g);
        left -= information(line.points[g]);
    }
    return chosen;
}

// A peak exceeds the cells two places further in and out, along y or along x.
void find_peaks(LineFit& line, const Geometry& geometry, const LinePriors& priors) {
    // Mirrored at either end.
    constexpr std::array<int, kAxisCells> kIn{1, 0, 0, 1, 2, 3, 4, 5};
    constexpr std::array<int, kAxisCells> kOut{2, 3, 4, 5, 6, 7, 7, 5};
    const auto at = [&](int y, int x) { return line.mean_spectrum.power[(y * kAxisCells) + x]; };
    for (int off = 0; off < kOffCells; ++off) {
        const int cell = cell_of(off);
        const int y = cell / kAxisCells;
        const int x = cell % kAxisCells;
        const double around =
            std::min(std::max(at(kIn[y], x), at(kOut[y], x)), std::max(at(y, kIn[x]), at(y, kOut[x])));
        const double error = std::sqrt(geometry.covariance[cell][cell] / line.mean_spectrum.patches);
        if (!(at(y, x) > around * (priors.peak_ratio + (priors.peak_sigmas * error)))) continue;
        line.peaks[cell] = 1;
        ++line.peak_count;
    }
}

}  // namespace

LineSums fit_points(Points& all, const CellBand& band, const Geometry& geometry, const LinePriors& priors) {
    for (Point& point : all.points)
        point.weight = point.patches / squared(std::abs(point.variance) + kFirstFloor);
    LineSums sums = sums_of(all);
    for (int round = 0; round < kReweightings; ++round) sums = reweighted(all, sums, band, geometry, priors);
    return sums;
}

LineFit fit_line(const PatchSummary& summary, const Treatment& treatment, const CellBand& band,
                 const Geometry& geometry, const LinePriors& priors,
                 const std::optional<Response>& expected) {
    LineFit line;
    Points& points = line;
    points = points_of(summary, treatment, band, Scale::of(summary), expected ? expected->gain : 0);
    if (line.size() == line.first_measured()) throw std::invalid_argument("no group lies below the knee");
    if (!expected && summary.groups.front().bulge != std::array<double, 2>{}) {
        const double gain = fit_points(points, band, geometry, priors).slope() * line.scale.unit;
        points = points_of(summary, treatment, band, line.scale, gain);
    }
    line.treatment = treatment;
    line.band = band;
    if (expected) {
        const LineSums scaled{1, line.scale.level_of(expected->zero_noise_offset), 0, 1,
                              expected->gain / line.scale.unit};
        line.sums = reweighted(line, scaled, band, geometry, priors);
    } else {
        line.sums = fit_points(line, band, geometry, priors);
    }
    line.reduced_chi2 = reduced(line.sums.chi2(), line.size() - 2);
    for (Index g = 0; g < line.size(); ++g) {
        const double weight = influence(line.sums, line.points[g]);
        for (Index cell = 0; cell < kCells; ++cell) line.slopes[cell] += weight * line.power[g][cell];
    }
    std::vector<Index> measured(line.size() - line.first_measured());
    std::iota(measured.begin(), measured.end(), line.first_measured());
    line.mean_spectrum = mean_spectrum(line, measured);
    line.smooth_spectrum = mean_spectrum(line, smoothest(line, measured, priors.smooth_share));
    find_peaks(line, geometry, priors);
    return line;
}

double slope_scale(const LineSums& sums) { return std::max(std::abs(sums.slope()), 1 / std::sqrt(sums.xx)); }

double reduced(double chi2, Index freedom) {
    return (chi2 + 3) / static_cast<double>(std::max<Index>(freedom, 0) + 3);
}

std::vector<Residuals> residuals_of(const std::vector<const PatchSummary*>& summaries, const LineFit& line,
                                    const CellBand& band, const LineSums& fitted, const Geometry& geometry,
                                    const LinePriors& priors) {
    std::vector<Residuals> found;
    for (const PatchSummary* summary : summaries) {
        Points own =
            points_of(*summary, line.treatment, band, line.scale, line.sums.slope() * line.scale.unit);
        reweighted(own, fitted, band, geometry, priors);
        for (Point& point : own.points) point.variance -= fitted.at(point.mean);
        const auto is_full = [&](const Group& group) { return group.peak > line.treatment.knee; };
        const auto full = std::count_if(summary->groups.begin(), summary->groups.end(), is_full);
        found.push_back({sums_of(own), static_cast<double>(own.size()), static_cast<double>(full)});
    }
    return found;
}

}  // namespace photoncal
