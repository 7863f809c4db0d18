#include "fit/explanations.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "support/platform.hpp"

namespace photoncal {
namespace {

// No explanation becomes quite impossible, so that sums over any of them can be divided by.
constexpr double kLeastLogLikelihood = -200;
// An explanation less probable than this changes no result.
constexpr double kNegligible = 1e-5;

// Explanations are updated several at a time, one in each lane.
constexpr std::size_t kAtOnce = 8;
using Several = std::array<double, kAtOnce>;
using SeveralTerms = std::array<Several, kTerms>;
using SeveralMatrices = std::array<SeveralTerms, kTerms>;

// Turns one lane of m into minus the inverse of 1 + m, by Gauss-Jordan. Returns the determinant, which is at
// least one.
PHOTONCAL_INLINE double sweep(SeveralMatrices& m, std::size_t lane) {
    double determinant = 1;
    PHOTONCAL_UNROLL(4)
    for (int k = 0; k < kTerms; ++k) {
        const double pivot = 1 + std::max(m[k][k][lane], 0.0);
        const double inverse = 1 / pivot;
        PHOTONCAL_UNROLL(4)
        for (int i = 0; i < kTerms; ++i) {
            PHOTONCAL_UNROLL(4)
            for (int j = 0; j < kTerms; ++j) {
                if (i != k && j != k) m[i][j][lane] -= m[k][i][lane] * inverse * m[k][j][lane];
            }
        }
        PHOTONCAL_UNROLL(4)
        for (int i = 0; i < kTerms; ++i) m[i][k][lane] = m[k][i][lane] *= inverse;
        m[k][k][lane] = -inverse;
        determinant *= pivot;
    }
    return determinant;
}

// Leaves each probability at the prior odds over the determinant's root, and gives the exponent that goes
// with it.
void update(const Likelihood& likelihood, const Explanation* priors, std::size_t count, Posterior* found,
            double* exponents) {
    SeveralMatrices m;
    SeveralTerms score, mean, spread;
    for (std::size_t lane = 0; lane < kAtOnce; ++lane) {
        const Explanation& prior = priors[std::min(lane, count - 1)];
        for (int i = 0; i < kTerms; ++i) {
            score[i][lane] = likelihood.score[prior.shape[i]];
            mean[i][lane] = prior.mean[i];
            spread[i][lane] = prior.spread[i];
            const double* const row =
                likelihood.information + (std::ptrdiff_t{prior.shape[i]} * likelihood.shapes);
            for (int j = 0; j < kTerms; ++j) m[i][j][lane] = row[prior.shape[j]];
        }
    }
    Several twice_exponent{};
    Several evidence;
    for (int i = 0; i < kTerms; ++i) {  // the score becomes what the prior's means leave of it
        const Several whole = score[i];
        for (int j = 0; j < kTerms; ++j) {
#pragma omp simd
            for (std::size_t lane = 0; lane < kAtOnce; ++lane) {
                score[i][lane] -= m[i][j][lane] * mean[j][lane];
                m[i][j][lane] *= spread[i][lane] * spread[j][lane];
            }
        }
#pragma omp simd
        for (std::size_t lane = 0; lane < kAtOnce; ++lane)
            twice_exponent[lane] += (whole[lane] + score[i][lane]) * mean[i][lane];
    }
#pragma omp simd
    for (std::size_t lane = 0; lane < kAtOnce; ++lane) evidence[lane] = 1 / std::sqrt(sweep(m, lane));
    for (int i = 0; i < kTerms; ++i) {
        for (int j = 0; j < kTerms; ++j) {
#pragma omp simd
            for (std::size_t lane = 0; lane < kAtOnce; ++lane) {
                m[i][j][lane] *= -spread[i][lane] * spread[j][lane];
                const double shift = m[i][j][lane] * score[j][lane];
                mean[i][lane] += shift;
                twice_exponent[lane] += score[i][lane] * shift;
            }
        }
    }
    for (std::size_t lane = 0; lane < count; ++lane) {
        found[lane].shape = priors[lane].shape;
        found[lane].probability = priors[lane].odds * evidence[lane];
        exponents[lane] = twice_exponent[lane] / 2;
        for (int i = 0; i < kTerms; ++i) {
            found[lane].mean[i] = mean[i][lane];
            for (int j = 0; j < kTerms; ++j) found[lane].covariance[i][j] = m[i][j][lane];
        }
    }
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
    for (std::size_t e = 0; e < found.size(); e += kAtOnce)
        update(likelihood, &explanations[e], std::min(kAtOnce, found.size() - e), &found[e], &exponents[e]);
    double best = -std::numeric_limits<double>::infinity();
    for (const double exponent : exponents) best = std::max(best, exponent);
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
