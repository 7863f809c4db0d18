#include "fit/line.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "support/simd.hpp"

namespace photoncal {
namespace {

// Means that differ by less than this share of their square give a huge error, and no exception.
constexpr double kMinIndependence = 1e-13;
// The smoothest part of the image, by weight.
constexpr double kQuietShare = 0.25;

Column power_in(const Points& points, const CellValues& band) {
    Column variance(points.size());
    for (Index g = 0; g < points.size(); ++g) variance[g] = dot(band, points.power[g].data());
    return variance;
}

}  // namespace

LineFit::LineFit(std::shared_ptr<const Points> given, const CellValues& band, const double* expected,
                 double expected_slope)
    : points(std::move(given)),
      band(band),
      scatter(points->geometry->scatter_of(band)),
      variance(power_in(*points, band)),
      model(variance.size()),
      noise(model),
      weight(model),
      chance(model),
      influence(model) {
    if (expected == nullptr) {
        for (Index g = 0; g < points->size(); ++g)
            weight[g] = points->groups[g].patches / std::pow(std::abs(variance[g]) + 0.01, 2);
        solve();
        weigh(model.data(), slope);
        solve();
        weigh(model.data(), slope);
    } else {
        weigh(expected, expected_slope);
    }
    solve();
    for (Index g = 0; g < points->size(); ++g)
        noise[g] = std::max(model[g], std::abs(variance[g]) / 2) + kTiny;
}

void LineFit::weigh(const double* expected, double expected_slope) {
    for (Index g = 0; g < points->size(); ++g) {
        const Point& point = points->groups[g];
        chance[g] = points->chance(point, variance[g], expected[g], expected_slope) * scatter;
        weight[g] = 1 / (chance[g] + point.model_variance);
    }
}

void LineFit::solve() {
    const std::vector<Point>& groups = points->groups;
    if (points->anchored)
        weight[0] =
            std::min(weight[0], kMaxAnchorWeight * std::accumulate(weight.begin() + 1, weight.end(), 0.0));
    double total = kTiny;
    double first = 0;
    for (Index g = 0; g < points->size(); ++g) {
        total += weight[g];
        first += weight[g] * groups[g].mean;
    }
    centre = first / total;
    double spread = 0;
    for (Index g = 0; g < points->size(); ++g) spread += weight[g] * std::pow(groups[g].mean - centre, 2);
    centre_variance = 1 / total;
    slope_variance = 1 / std::max({spread, kMinIndependence * (spread + (first * centre)), kTiny});
    for (Index g = 0; g < points->size(); ++g)
        influence[g] = weight[g] * (groups[g].mean - centre) * slope_variance;
    std::tie(level, slope) = through(variance);
    for (Index g = 0; g < points->size(); ++g) model[g] = level + (slope * groups[g].mean);
}

double LineFit::slope_error() const { return std::sqrt(slope_variance); }

double LineFit::safe_slope() const { return std::copysign(std::max(std::abs(slope), slope_error()), slope); }

double LineFit::darkest_variance() const {
    return std::max(*std::min_element(model.begin() + points->first_measured(), model.end()), 0.0);
}

std::pair<double, double> LineFit::through(const Column& values) const {
    const double own = dot(influence, values.data());
    return {(dot(weight, values.data()) * centre_variance) - (own * centre), own};
}

Column LineFit::rest_of(Column values) const {
    const auto [own_level, own_slope] = through(values);
    for (Index g = 0; g < points->size(); ++g) values[g] -= own_level + (own_slope * points->groups[g].mean);
    return values;
}

double LineFit::slope_in(const CellValues& other_band) const {
    return through(power_in(*points, other_band)).second;
}

FurtherTerm LineFit::further_term(const Column& term) const {
    FurtherTerm further{rest_of(term), 0, kTiny, 0};
    for (Index g = 0; g < points->size(); ++g) {
        further.information += weight[g] * further.rest[g] * further.rest[g];
        further.size += weight[g] * further.rest[g] * (variance[g] - model[g]);
    }
    further.size /= further.information;
    further.reduced_chi2 = reduced_chi2(&further.rest, further.size);
    return further;
}

double LineFit::reduced_chi2(const Column* rest, double size) const {
    double chi2 = 0;
    for (Index g = 0; g < points->size(); ++g)
        chi2 += weight[g] * std::pow(variance[g] - model[g] - (rest == nullptr ? 0 : size * (*rest)[g]), 2);
    const Index freedom = std::max<Index>(points->size() - (rest == nullptr ? 2 : 3), 0);
    return (chi2 + 3) / static_cast<double>(freedom + 3);
}

Column LineFit::squared_signal(double other_level, double other_slope) const {
    // Without a rising line there is no offset to square from, and any origin shows a bend.
    double zero = other_slope > 0 ? std::max(-other_level / other_slope, -1e4) : 0;
    for (const Point& point : points->groups) zero = std::min(zero, point.mean);
    Column square(points->size());
    for (Index g = 0; g < points->size(); ++g) {
        const Point& point = points->groups[g];
        square[g] =
            std::pow(point.mean - zero, 2) + point.spread - (points->paired() ? model[g] / 2 : variance[g]);
    }
    return square;
}

PooledSpectrum LineFit::spectrum() const {
    std::vector<Index> measured(points->size() - points->first_measured());
    std::iota(measured.begin(), measured.end(), points->first_measured());
    return pooled(measured);
}

PooledSpectrum LineFit::quiet_spectrum() const {
    const auto information = [&](Index g) { return noise[g] * noise[g] / chance[g]; };
    std::vector<std::pair<double, Index>> by_roughness;
    double total = 0;
    for (Index g = points->first_measured(); g < points->size(); ++g) {
        const double roughness = points->groups[g].spread / noise[g];
        if (!std::isnan(roughness)) by_roughness.emplace_back(roughness, g);
        total += information(g);
    }
    std::sort(by_roughness.begin(), by_roughness.end());
    std::vector<Index> chosen;
    double smoother = 0;
    for (const auto& [roughness, g] : by_roughness) {
        if (smoother > kQuietShare * total) break;
        chosen.push_back(g);
        smoother += information(g);
    }
    return pooled(chosen);
}

PooledSpectrum LineFit::pooled(const std::vector<Index>& chosen) const {
    PooledSpectrum sum{};
    double total = 0;
    for (const Index g : chosen) {
        const double own = noise[g] / chance[g];
        total += own * variance[g];
        for (Index cell = 0; cell < kCells; ++cell) sum.level[cell] += own * points->power[g][cell];
    }
    total = std::abs(total) + kTiny;
    for (double& cell : sum.level) cell /= total;
    sum.patches = total * scatter;
    return sum;
}

}  // namespace photoncal
