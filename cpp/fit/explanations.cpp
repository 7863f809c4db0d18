#include "fit/explanations.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "support/platform.hpp"

namespace photoncal {
namespace {

// No explanation becomes quite impossible, so that the probability of any set of them can be a divisor.
constexpr double kLeastLogLikelihood = -200;
// An explanation less probable than this changes no result.
constexpr double kNegligible = 1e-5;
// Most explanations use no more terms than this, and take an eighth of the time.
constexpr int kFewTerms = 3;

// Conditions the prior on the data. With S = diag(sd) and H the information, the posterior covariance is
// S (I + S H S)⁻¹ S. Sets `probability` to odds / sqrt(det(I + S H S)), and returns the rest of the log
// evidence. Only the first `kUsed` terms are looked at.
template <int kUsed>
double update(const Likelihood& likelihood, const Explanation& prior, Posterior& posterior) {
    // The lower triangle. With every loop unrolled, it stays in registers.
    std::array<std::array<double, kUsed>, kUsed> lower;
    const auto m = [&](int i, int j) -> double& { return lower[std::max(i, j)][std::min(i, j)]; };
    std::array<double, kUsed> residual;  // the score at the prior's mean
    double log_evidence = 0;
    PHOTONCAL_UNROLL(6)
    for (int i = 0; i < kUsed; ++i) {
        const double* const row = &likelihood.information[prior.shape[i] * likelihood.score.size()];
        const double score = residual[i] = likelihood.score[prior.shape[i]];
        PHOTONCAL_UNROLL(6)
        for (int j = 0; j < kUsed; ++j) {
            residual[i] -= row[prior.shape[j]] * prior.mean[j];
            if (j <= i) m(i, j) = row[prior.shape[j]] * prior.sd[i] * prior.sd[j];
        }
        log_evidence += (score + residual[i]) * prior.mean[i] / 2;
    }
    // The sweep operator turns m into -(I + m)⁻¹.
    double determinant = 1;
    PHOTONCAL_UNROLL(6)
    for (int k = 0; k < kUsed; ++k) {
        const double pivot = 1 + std::max(m(k, k), 0.0);
        const double inverse = 1 / pivot;
        PHOTONCAL_UNROLL(6)
        for (int i = 0; i < kUsed; ++i) {
            PHOTONCAL_UNROLL(6)
            for (int j = 0; j <= i; ++j) {
                if (i != k && j != k) m(i, j) -= m(i, k) * inverse * m(j, k);
            }
        }
        PHOTONCAL_UNROLL(6)
        for (int i = 0; i < kUsed; ++i) m(i, k) = i == k ? -inverse : m(i, k) * inverse;
        determinant *= pivot;
    }
    PHOTONCAL_UNROLL(6)
    for (int i = 0; i < kUsed; ++i) {
        double shift = 0;
        PHOTONCAL_UNROLL(6)
        for (int j = 0; j < kUsed; ++j) {
            const double covariance = posterior.covariance[i][j] = -m(i, j) * prior.sd[i] * prior.sd[j];
            shift += covariance * residual[j];
        }
        posterior.mean[i] = prior.mean[i] + shift;
        log_evidence += residual[i] * shift / 2;
    }
    posterior.shape = prior.shape;
    posterior.probability = prior.odds / std::sqrt(determinant);
    return log_evidence;
}

struct Outcome {
    double probability, distance;
    Effects effects;
};

Effects effects_in(const Posterior& each, const std::vector<double>& levers, int split) {
    Effects effects;
    for (int i = 0; i < kTerms; ++i) {
        const double lever = levers[each.shape[i]];
        if (lever == 0) continue;
        double first = 0;
        double second = 0;
        for (int j = 0; j < split; ++j) first += each.covariance[i][j] * levers[each.shape[j]];
        for (int j = split; j < kTerms; ++j) second += each.covariance[i][j] * levers[each.shape[j]];
        effects.mean[i < split ? 0 : 1] += lever * each.mean[i];
        effects.variance[i < split ? 0 : 1] += lever * (i < split ? first : second);
        if (i < split) effects.covariance += lever * second;
    }
    return effects;
}

// The law of total variance.
Effects mixture_of(const std::vector<Outcome>& outcomes) {
    Effects mixed;
    for (const Outcome& each : outcomes) {
        for (const int i : {0, 1}) mixed.mean[i] += each.probability * each.effects.mean[i];
    }
    for (const auto& [probability, distance, own] : outcomes) {
        const std::array apart{own.mean[0] - mixed.mean[0], own.mean[1] - mixed.mean[1]};
        for (const int i : {0, 1})
            mixed.variance[i] += probability * (std::abs(own.variance[i]) + (apart[i] * apart[i]));
        mixed.covariance += probability * (own.covariance + (apart[0] * apart[1]));
    }
    return mixed;
}

}  // namespace

void Likelihood::add(const double* shapes, double observed, double inverse_variance) {
    for (std::size_t i = 0; i < score.size(); ++i) {
        score[i] += inverse_variance * shapes[i] * observed;
        for (std::size_t j = 0; j < score.size(); ++j)
            information[(i * score.size()) + j] += inverse_variance * shapes[i] * shapes[j];
    }
}

std::vector<Posterior> weigh(const Likelihood& likelihood, const std::vector<Explanation>& explanations) {
    std::vector<Posterior> found(explanations.size());
    std::vector<double> exponents(found.size());
    double best = -std::numeric_limits<double>::infinity();
    for (std::size_t e = 0; e < found.size(); ++e) {
        const Explanation& each = explanations[e];
        bool few = true;
        for (int t = kFewTerms; t < kTerms; ++t) few = few && each.mean[t] == 0 && each.sd[t] == 0;
        exponents[e] = (few ? update<kFewTerms> : update<kTerms>)(likelihood, each, found[e]);
        best = std::max(best, exponents[e]);
    }
    double total = 0;
    for (std::size_t e = 0; e < found.size(); ++e)
        total += found[e].probability *= std::exp(std::max(exponents[e] - best, kLeastLogLikelihood));
    for (Posterior& each : found) each.probability /= total;
    return found;
}

Effects effects_of(const std::vector<Posterior>& found, const std::vector<double>& levers, int split,
                   double trimmed) {
    std::vector<Outcome> outcomes;
    outcomes.reserve(found.size());
    for (const Posterior& each : found) {
        if (!(each.probability < kNegligible))
            outcomes.push_back({each.probability, 0, effects_in(each, levers, split)});
    }
    const Effects whole = mixture_of(outcomes);
    for (Outcome& each : outcomes) {
        for (const int i : {0, 1})
            each.distance += each.effects.variance[i] + std::pow(each.effects.mean[i] - whole.mean[i], 2);
        if (std::isnan(each.distance)) return whole;
    }
    std::sort(outcomes.begin(), outcomes.end(),
              [](const Outcome& a, const Outcome& b) { return a.distance > b.distance; });
    double left = trimmed;
    for (Outcome& each : outcomes) {
        const double taken = std::min(left, each.probability);
        left -= taken;
        each.probability = (each.probability - taken) / (1 - trimmed);
    }
    return mixture_of(outcomes);
}

}  // namespace photoncal
