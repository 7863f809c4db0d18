// Weighs competing explanations by their evidence (Bayesian model averaging), for terms that enter linearly.
#pragma once

#include <array>
#include <vector>

namespace photoncal {

constexpr int kTerms = 4;
using Terms = std::array<double, kTerms>;
using TermMatrix = std::array<Terms, kTerms>;

// Picks a shape for each term, and has a normal prior on its size. A term that it lacks is all zeros.
struct Explanation {
    double odds = 0;
    std::array<int, kTerms> shape{};
    Terms mean{}, spread{};
};

// An explanation in the light of the data.
struct Posterior {
    double probability = 0;
    std::array<int, kTerms> shape{};
    Terms mean{};
    TermMatrix covariance{};
};

// The log-likelihood of the shapes' sizes s is score · s - s · information · s / 2.
struct Likelihood {
    int shapes;
    const double *information, *score;
};

std::vector<Posterior> weigh(const Likelihood& likelihood, const std::vector<Explanation>& explanations);

struct Effects {
    Terms mean{};
    TermMatrix covariance{};
};

// Of each term's size times its shape's `lever`, over all explanations, so that it covers their disagreement.
// The furthest are left out, up to a probability of `long_shots`.
Effects effects_of(const std::vector<Posterior>& found, const double* lever, double long_shots);

}  // namespace photoncal
