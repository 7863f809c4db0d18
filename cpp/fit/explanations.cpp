#include "fit/explanations.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "support/simd.hpp"

namespace photoncal {
namespace {

// No explanation becomes quite impossible, so that sums over any of them can be divided by.
constexpr double kLeastLogLikelihood = -200;
// An explanation less probable than this changes no result.
constexpr double kNegligible = 1e-5;

// Turns m into minus the inverse of 1 + m, by Gauss-Jordan. Returns the determinant, which is at least one.
inline double sweep(TermMatrix& m) {
    double determinant = 1;
    for (int k = 0; k < kTerms; ++k) {
        if (m[k][k] <= 0) {
            m[k][k] = -1;
            continue;
        }
        const double pivot = 1 + m[k][k];
        const double inverse = 1 / pivot;
        const Terms row = m[k];
        for (int i = 0; i < kTerms; ++i) {
            for (int j = 0; j < kTerms; ++j) m[i][j] -= row[i] * inverse * row[j];
        }
        for (int i = 0; i < kTerms; ++i) m[i][k] = m[k][i] = row[i] * inverse;
        m[k][k] = -inverse;
        determinant *= pivot;
    }
    return determinant;
}

// Leaves the probability at the prior odds over the determinant's root, and returns the exponent that goes
// with it.
PHOTONCAL_VECTORISED double update(const Likelihood& likelihood, const Explanation& prior, Posterior& found) {
    TermMatrix scaled;
    Terms rest;  // the score that the prior's means leave
    double twice_exponent = 0;
    for (int i = 0; i < kTerms; ++i) {
        const double score = rest[i] = likelihood.score[prior.shape[i]];
        for (int j = 0; j < kTerms; ++j) {
            const double information =
                likelihood.information[(prior.shape[i] * likelihood.shapes) + prior.shape[j]];
            scaled[i][j] = information * prior.spread[i] * prior.spread[j];
            rest[i] -= information * prior.mean[j];
        }
        twice_exponent += (score + rest[i]) * prior.mean[i];
    }
    found.shape = prior.shape;
    found.probability = prior.odds / std::sqrt(sweep(scaled));
    for (int i = 0; i < kTerms; ++i) {
        double shift = 0;
        for (int j = 0; j < kTerms; ++j) {
            found.covariance[i][j] = -scaled[i][j] * prior.spread[i] * prior.spread[j];
            shift += found.covariance[i][j] * rest[j];
        }
        found.mean[i] = prior.mean[i] + shift;
        twice_exponent += rest[i] * shift;
    }
    return twice_exponent / 2;
}

struct Candidate {
    const Posterior* posterior;
    double probability, distance;
    Terms lever, effect;
};

Terms mean_effect(const std::vector<Candidate>& candidates) {
    Terms mean{};
    for (const Candidate& each : candidates) {
        for (int i = 0; i < kTerms; ++i) mean[i] += each.probability * each.effect[i];
    }
    return mean;
}

void trim(std::vector<Candidate>& candidates, double long_shots) {
    const Terms centre = mean_effect(candidates);
    std::vector<Candidate*> furthest;
    furthest.reserve(candidates.size());
    for (Candidate& each : candidates) {
        for (int i = 0; i < kTerms; ++i) {
            const double apart = each.effect[i] - centre[i];
            each.distance +=
                (apart * apart) + (each.posterior->covariance[i][i] * each.lever[i] * each.lever[i]);
        }
        if (!std::isnan(each.distance)) furthest.push_back(&each);
    }
    std::sort(furthest.begin(), furthest.end(),
              [](const Candidate* a, const Candidate* b) { return a->distance > b->distance; });
    double left = long_shots;
    for (Candidate* each : furthest) {
        const double taken = std::min(left, each->probability);
        left -= taken;
        each->probability = (each->probability - taken) / (1 - long_shots);
    }
}

}  // namespace

std::vector<Posterior> weigh(const Likelihood& likelihood, const std::vector<Explanation>& explanations) {
    std::vector<Posterior> found(explanations.size());
    std::vector<double> exponents(found.size());
    double best = -std::numeric_limits<double>::infinity();
    for (std::size_t e = 0; e < found.size(); ++e) {
        exponents[e] = update(likelihood, explanations[e], found[e]);
        best = std::max(best, exponents[e]);
    }
    double total = 0;
    for (std::size_t e = 0; e < found.size(); ++e) {
        total += found[e].probability *= std::exp(std::max(exponents[e] - best, kLeastLogLikelihood));
    }
    for (Posterior& each : found) each.probability /= total;
    return found;
}

Effects effects_of(const std::vector<Posterior>& found, const double* lever, double long_shots) {
    std::vector<Candidate> candidates;
    candidates.reserve(found.size());
    for (const Posterior& each : found) {
        if (each.probability < kNegligible) continue;
        Candidate& candidate = candidates.emplace_back(Candidate{&each, each.probability, 0, {}, {}});
        for (int i = 0; i < kTerms; ++i) {
            candidate.lever[i] = lever[each.shape[i]];
            candidate.effect[i] = each.mean[i] * candidate.lever[i];
        }
    }
    trim(candidates, long_shots);
    Effects effects{mean_effect(candidates), {}};
    for (const Candidate& each : candidates) {
        for (int i = 0; i < kTerms; ++i) {
            for (int j = 0; j < kTerms; ++j) {
                const double own = each.posterior->covariance[i][j] * each.lever[i] * each.lever[j];
                const double apart = (each.effect[i] - effects.mean[i]) * (each.effect[j] - effects.mean[j]);
                effects.covariance[i][j] += each.probability * (own + apart);
            }
        }
    }
    return effects;
}

}  // namespace photoncal
