#include "fit/curve.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "fit/explanations.hpp"
#include "support/simd.hpp"

namespace photoncal {
namespace {

// Weights follow the model, and are renewed until it moves by less than this share.
constexpr double kSettled = 0.15;
constexpr int kMaxRounds = 4;
// Each size of pattern stands for those within about this share of its variance.
constexpr double kPatternSpread = 0.5;
// However harmless, a pattern keeps this share of its probability.
constexpr double kMinPatternShare = 0.05;

enum Shape : std::uint8_t { kPattern, kBend, kClipping, kShapes };
using Sizes = std::array<double, kShapes>;

// The sum over the points of their patches times `value(index)`.
template <class Value>
double over_patches(const Points& points, Value value) {
    double sum = 0;
    for (Index g = 0; g < points.size(); ++g) sum += points.groups[g].patches * value(g);
    return sum;
}

bool is_texture(const CurvePriors& priors, const Explanation& each) {
    return each.mean[kPattern] == priors.texture.second * priors.texture.second;
}

// Each with its probability at this many photons, given the resolved detail's relative variance.
std::vector<Explanation> explanations_of(const CurvePriors& priors, bool floored, double photons,
                                         double resolved) {
    std::vector<Explanation> curves;
    double patterned = 0;
    double plain = 1;
    const auto add_pattern = [&](std::pair<double, double> prior, double plausibility) {
        const double variance = prior.second * prior.second;
        const double harm = plausibility * std::min(variance * photons / priors.harmful_pattern, 1.0);
        curves.push_back({prior.first * std::max(harm * harm, kMinPatternShare),
                          {},
                          {variance},
                          {kPatternSpread * variance}});
        patterned += curves.back().odds;
        plain -= prior.first;
    };
    for (const auto& pattern : priors.patterns) add_pattern(pattern, 1);
    // Texture belongs to a sample, and is no stronger than the part of that which is resolved.
    const double texture = priors.texture.second * priors.texture.second;
    add_pattern(priors.texture, std::min(resolved / texture, 1.0) *
                                    std::min(priors.faint_texture / ((texture * photons) + kTiny), 1.0));
    // What the patterns have lost goes to the others.
    const double gained = (1 - patterned) / plain;
    for (const auto& [odds, mean, spread] : priors.bends) {
        curves.push_back({odds * gained, {}, {0, mean}, {0, spread}});
        plain -= odds;
    }
    curves.push_back({plain * gained, {}, {}, {}});

    std::vector<Explanation> all;
    for (Explanation each : curves) {
        each.shape = {kPattern, kBend, kClipping};
        if (!floored) all.push_back(each);
        for (std::size_t i = 0; floored && i < priors.clippings.size(); ++i) {
            all.push_back(each);
            all.back().odds *= priors.clippings[i].first;
            all.back().spread[kClipping] = priors.clippings[i].second;
        }
    }
    return all;
}

// What the explanations make of one line's residuals.
struct Weighed {
    std::array<Column, kShapes> terms, rests;  // each shape, and what the line leaves of it
    Sizes lever{}, sizes{};                    // each one's effect on the slope, and how much of it there is
    std::vector<Posterior> found;
    double reduced_chi2 = 1;
    double textured = 0;  // the probability of that
};

std::array<Column, kShapes> terms_of(const LineFit& line, const Column& square) {
    const Points& points = *line.points;
    const double scale = std::abs(line.safe_slope());
    const double bend = scale / std::sqrt(std::max(*std::max_element(square.begin(), square.end()), kTiny));
    const double lost =
        (scale * scale) + std::max(*std::min_element(line.model.begin(), line.model.end()), 0.0);
    std::array<Column, kShapes> terms{square, square, square};
    for (Index g = 0; g < points.size(); ++g) {
        // Differences cancel a pattern, except where the light on a pixel has changed.
        if (points.paired()) terms[kPattern][g] = points.groups[g].change - line.variance[g];
        terms[kBend][g] *= bend;
        terms[kClipping][g] = -points.groups[g].floor_share * lost;
    }
    return terms;
}

Weighed weigh_curves(const CurvePriors& priors, const LineFit& line, const Column& square) {
    const Points& points = *line.points;
    Weighed result;
    result.terms = terms_of(line, square);
    for (int s = 0; s < kShapes; ++s) {
        result.rests[s] = line.rest_of(result.terms[s]);
        result.lever[s] = line.through(result.terms[s]).second;
    }
    result.reduced_chi2 = std::max(line.further_term(result.terms[kBend]).reduced_chi2, 1.0);
    std::array<double, std::size_t{kShapes} * kShapes> information{};
    Sizes score{};
    for (Index g = 0; g < points.size(); ++g) {
        for (int s = 0; s < kShapes; ++s) {
            const double weighted = line.weight[g] * result.rests[s][g] / result.reduced_chi2;
            score[s] += weighted * (line.variance[g] - line.model[g]);
            for (int t = 0; t < kShapes; ++t) information[(s * kShapes) + t] += weighted * result.rests[t][g];
        }
    }
    const double resolved =
        over_patches(points, [&](Index g) { return points.groups[g].spread - line.variance[g]; }) /
        (over_patches(points, [&](Index g) { return square[g]; }) + kTiny);
    const bool floored = over_patches(points, [&](Index g) { return points.groups[g].floor_share; }) > 0;
    const std::vector<Explanation> explanations = explanations_of(
        priors, floored, std::abs(result.lever[kPattern] / line.safe_slope()), std::abs(resolved));
    result.found = weigh({kShapes, information.data(), score.data()}, explanations);

    double total = 0;
    for (std::size_t e = 0; e < explanations.size(); ++e) {
        Posterior& each = result.found[e];
        // A pattern can only add, and compression only take away.
        for (const int s : {kPattern, kBend})
            each.probability *= static_cast<double>(each.mean[s] * explanations[e].mean[s] >= 0);
        total += each.probability;
    }
    double likely = 0;
    for (std::size_t e = 0; e < explanations.size(); ++e) {
        const double probability = result.found[e].probability /= total;
        for (int s = 0; s < kShapes; ++s) result.sizes[s] += probability * result.found[e].mean[s];
        likely += explanations[e].mean[kPattern] > 0 ? probability : 0;
        result.textured += is_texture(priors, explanations[e]) ? probability : 0;
    }
    // A doubtful pattern is left in, since taking it out would add scatter to every sound image.
    result.sizes[kPattern] *= likely / ((likely * likely) + std::pow(priors.pattern_odds * (1 - likely), 2));
    return result;
}

void add_errors(const CurvePriors& priors, const Weighed& weighed, CurveFit& fit) {
    const Points& points = *fit.line.points;
    Sizes lever = weighed.lever;
    for (double& each : lever) each /= std::max(std::abs(fit.slope), fit.line.slope_error());
    const Sizes taken_out{lever[kPattern], 0, lever[kClipping]};
    const Effects effects = effects_of(weighed.found, taken_out.data(), priors.long_shots);
    const double pattern = weighed.sizes[kPattern] * lever[kPattern];
    const double clipping = weighed.sizes[kClipping] * lever[kClipping];
    // Clipping bends the curve too, so a bend is put down to it as far as the groups touch the floor.
    const double bend = priors.bend_share * weighed.sizes[kBend] * lever[kBend];
    const double clipped =
        over_patches(points, [&](Index g) { return points.groups[g].floor_share > 0 ? 1 : 0; }) /
        over_patches(points, [](Index /*g*/) { return 1; });
    fit.pattern_lever = std::abs(lever[kPattern]);
    fit.pattern_error = std::sqrt(std::abs(effects.covariance[kPattern][kPattern]) +
                                  std::pow(effects.mean[kPattern] - pattern, 2));
    fit.bend_error = std::hypot(bend * std::sqrt(std::max(1 - clipped, 0.0)),
                                priors.texture_scatter * pattern * weighed.textured);
    fit.clipping_error = std::sqrt(std::abs(effects.covariance[kClipping][kClipping]) +
                                   std::pow(priors.clipping_scatter * clipping, 2) + (clipped * bend * bend));
}

}  // namespace

CurveFit fit_curve(const CurvePriors& priors, const LineFit& rough, const CellValues& band) {
    const Points& points = *rough.points;
    const double ratio = std::accumulate(band.begin(), band.end(), 0.0);
    double level = rough.level * ratio;
    double slope = rough.slope * ratio;
    Column model = rough.model;
    for (double& each : model) each *= ratio;
    for (int round = 1;; ++round) {
        CurveFit fit(LineFit(rough.points, band, model.data(), slope));
        const LineFit& line = fit.line;
        const Weighed weighed = weigh_curves(priors, line, line.squared_signal(level, slope));
        const double faint = points.geometry->min_photons * std::pow(line.safe_slope(), 2);
        Column own = line.variance;
        bool settled = true;
        for (Index g = 0; g < points.size(); ++g) {
            const double before = std::exchange(model[g], line.model[g]);
            for (int s = 0; s < kShapes; ++s) model[g] += weighed.sizes[s] * weighed.rests[s][g];
            settled = settled && std::abs(model[g] - before) < kSettled * (std::abs(model[g]) + faint);
            fit.pattern_variance.push_back(weighed.sizes[kPattern] * weighed.terms[kPattern][g]);
            own[g] -= fit.pattern_variance[g] + (weighed.sizes[kClipping] * weighed.terms[kClipping][g]);
        }
        std::tie(level, slope) = line.through(own);
        if (!settled && round < kMaxRounds) continue;
        fit.level = level;
        fit.slope = slope;
        fit.reduced_chi2 = weighed.reduced_chi2;
        fit.pattern = std::sqrt(std::max(weighed.sizes[kPattern], 0.0));
        add_errors(priors, weighed, fit);
        return fit;
    }
}

}  // namespace photoncal
