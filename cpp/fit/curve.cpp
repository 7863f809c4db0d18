#include "fit/curve.hpp"

#include <algorithm>
#include <cmath>

#include "fit/explanations.hpp"

namespace photoncal {
namespace {

enum Term : std::uint8_t { kPattern, kBend, kClipping, kCurveTerms };
using Values = std::array<double, kCurveTerms>;

// Each term's shape at each point, for a size of 1.
std::vector<Values> shapes_of(const Points& all, const LineSums& sums, const CurvePriors& priors) {
    const double gain = slope_scale(sums);
    const Point& darkest = *std::min_element(all.points.begin() + all.first_measured(), all.points.end(),
                                             [](const Point& a, const Point& b) { return a.mean < b.mean; });
    const double dark_sd = std::sqrt(std::abs(darkest.variance));
    // The signal counts from the zero-noise offset. A line that does not rise has none, and any origin
    // serves.
    double zero = sums.slope() > 0 ? sums.x - (sums.y / gain) : darkest.mean;
    for (const Point& point : all.points) zero = std::min(zero, point.mean);

    std::vector<Values> shapes;
    shapes.reserve(all.size());
    double highest = kTiny;
    for (const Point& point : all.points) {
        const double square = squared(point.mean - zero) + all.structure(point.spread, point.variance);
        highest = std::max(highest, square);
        // Differences cancel a pattern, except where the light on a pixel has changed.
        const double pattern = all.paired ? point.change - point.variance : square;
        // A pixel that is raised to the floor by h hides h · (gain + 2 · its light + a few h) of variance.
        const double hidden =
            (point.floor_share * (std::abs(sums.slope()) + (priors.clipped_depths * dark_sd))) +
            (2 * point.floor_light);
        shapes.push_back({pattern, square, -dark_sd * hidden});
    }
    for (Values& shape : shapes) shape[kBend] *= gain / std::sqrt(highest);
    return shapes;
}

std::vector<Explanation> explanations_of(const Points& all, const LineSums& sums, double photons,
                                         const CurvePriors& priors) {
    std::vector<Explanation> curves;
    double plain = 1;
    const auto add = [&](Term term, const Candidate& candidate) {
        Explanation& each =
            curves.emplace_back(Explanation{candidate.probability, {kPattern, kBend, kClipping}});
        each.mean[term] = candidate.mean;
        each.sd[term] = candidate.sd;
        plain -= candidate.probability;
    };
    Candidate texture = priors.texture;
    texture.probability *= squared(std::min(priors.texture_photons / (photons + kTiny), 1.0));
    add(kPattern, texture);
    for (const Candidate& pattern : priors.patterns) add(kPattern, pattern);
    for (const Candidate& bend : priors.bends) add(kBend, bend);
    add(kBend, {plain, 0, 0});
    if (std::isnan(all.floor)) return curves;

    // True zeros hide no noise, but then the line must pass through zero at the floor.
    const double variance = (1 / sums.weight) + (squared(all.floor - sums.x) / sums.xx);
    const double true_zeros =
        (1 - priors.clipping.probability) * std::exp(-squared(sums.at(all.floor)) / (2 * variance));
    std::vector<Explanation> both;
    for (const Explanation& each : curves) {
        both.emplace_back(each).odds *= true_zeros;
        Explanation& clipped = both.emplace_back(each);
        clipped.odds *= priors.clipping.probability;
        clipped.mean[kClipping] = priors.clipping.mean;
        clipped.sd[kClipping] = priors.clipping.sd;
    }
    return both;
}

// A pattern can only add variance and compression only remove it, so a fit with the other sign is dropped.
void drop_wrong_signs(std::vector<Posterior>& found, const std::vector<Explanation>& explanations) {
    double total = 0;
    for (std::size_t e = 0; e < found.size(); ++e) {
        for (const Term term : {kPattern, kBend}) {
            if (found[e].mean[term] * explanations[e].mean[term] < 0) found[e].probability = 0;
        }
        total += found[e].probability;
    }
    for (Posterior& each : found) each.probability /= total;
}

// The parts of the error that come from the points' own errors, and the range that the points cover.
void add_line_errors(const Points& all, const Geometry& geometry, CurveFit& fit) {
    fit.darkest = std::numeric_limits<double>::infinity();
    double sorted_weight = 0;
    for (Index g = 0; g < all.size(); ++g) {
        const Point& point = all.points[g];
        const double square =
            fit.reduced_chi2 * squared(influence(fit.sums, point)) / (squared(fit.slope) + kTiny);
        fit.sampling_error += square * point.sampling_variance;
        (g < all.first_measured() ? fit.anchor_error : fit.rounding_error) +=
            square * point.systematic_variance;
        if (g < all.first_measured()) continue;
        fit.darkest = std::min(fit.darkest, std::max(fit.sums.at(point.mean), 0.0));
        fit.brightest = std::max(fit.brightest, fit.sums.at(point.mean));
        sorted_weight += point.weight * (1 - point.pooled);
    }
    for (double* error : {&fit.sampling_error, &fit.rounding_error, &fit.anchor_error})
        *error = std::sqrt(*error);
    fit.dilution =
        geometry.mean_variance * (all.paired ? 0.5 : 1) * fit.darkest * sorted_weight / fit.sums.xx;
}

}  // namespace

CurveFit fit_curve(const LineFit& line, const CellBand& band, const Geometry& geometry,
                   const LinePriors& line_priors, const CurvePriors& priors) {
    Points all{line.points, {}, line.scale, line.floor, line.paired, line.anchored, line.scatter};
    for (Index g = 0; g < all.size(); ++g) all.points[g].variance = dot(band.weights, line.power[g].data());
    CurveFit fit;
    const LineSums& sums = fit.sums = fit_points(all, band, geometry, line_priors);

    // The line has a flat prior, so each term counts only by what a line leaves of it.
    const std::vector<Values> shapes = shapes_of(all, sums, priors);
    std::array<LineSums, kCurveTerms> lines;
    for (Index g = 0; g < all.size(); ++g) {
        for (int t = 0; t < kCurveTerms; ++t)
            lines[t].add(all.points[g].mean, shapes[g][t], all.points[g].weight);
    }
    for (LineSums& each : lines) each.xx = sums.xx;
    Likelihood likelihood(kCurveTerms);
    for (Index g = 0; g < all.size(); ++g) {
        const Point& point = all.points[g];
        Values left;
        for (int t = 0; t < kCurveTerms; ++t) left[t] = shapes[g][t] - lines[t].at(point.mean);
        likelihood.add(left.data(), point.variance - sums.at(point.mean), point.weight);
    }
    const auto explained = [&](Term term) {
        return squared(likelihood.score[term]) / (likelihood.information_of(term) + kTiny);
    };
    fit.chi2 = std::max(sums.chi2() - std::max(explained(kBend), explained(kClipping)), 0.0);
    fit.reduced_chi2 = std::max(reduced(fit.chi2, all.size() - 3), 1.0);
    for (double& value : likelihood.information) value /= fit.reduced_chi2;
    for (double& value : likelihood.score) value /= fit.reduced_chi2;

    const std::vector<Explanation> explanations =
        explanations_of(all, sums, std::abs(lines[kPattern].slope()) / slope_scale(sums), priors);
    std::vector<Posterior> found = weigh(likelihood, explanations);
    drop_wrong_signs(found, explanations);
    Values sizes{};
    double patterned = 0;
    for (std::size_t e = 0; e < found.size(); ++e) {
        for (int t = 0; t < kCurveTerms; ++t) sizes[t] += found[e].probability * found[e].mean[t];
        if (explanations[e].mean[kPattern] > 0) patterned += found[e].probability;
    }
    // A doubtful pattern is left in, since subtracting it would add scatter to the gain of every sound image.
    sizes[kPattern] *=
        patterned / (squared(patterned) + squared(priors.pattern_odds * (1 - patterned)) + kTiny);

    fit.centre_variance =
        sums.y - (sizes[kPattern] * lines[kPattern].y) - (sizes[kClipping] * lines[kClipping].y);
    fit.slope = sums.slope() - (sizes[kPattern] * lines[kPattern].slope()) -
                (sizes[kClipping] * lines[kClipping].slope());
    fit.pattern = std::sqrt(std::max(sizes[kPattern], 0.0));
    for (const Values& shape : shapes) fit.pattern_variances.push_back(sizes[kPattern] * shape[kPattern]);

    const double gain = std::max(std::abs(fit.slope), 1 / std::sqrt(sums.xx));
    const std::vector levers{lines[kPattern].slope() / gain, 0.0, lines[kClipping].slope() / gain};
    const Effects effects = effects_of(found, levers, kBend, priors.trimmed);
    fit.pattern_lever = std::abs(levers[kPattern]);
    fit.pattern_error =
        std::sqrt(effects.variance[0] + squared(effects.mean[0] - (sizes[kPattern] * levers[kPattern])));
    fit.bend_effect = sizes[kBend] * lines[kBend].slope() / gain;
    fit.clipping_effect = sizes[kClipping] * levers[kClipping];
    fit.clipping_error = std::sqrt(effects.variance[1]);
    add_line_errors(all, geometry, fit);
    fit.points = std::move(all.points);
    return fit;
}

}  // namespace photoncal
