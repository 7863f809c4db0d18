// Bayesian model averaging for terms that enter linearly: "Weighing explanations" in docs/method.md.
#pragma once

#include <array>
#include <vector>

namespace photoncal {

constexpr int kTerms = 6;
using Terms = std::array<double, kTerms>;
using TermMatrix = std::array<Terms, kTerms>;

// Picks a shape for each term, and has a normal prior on the term's size. Unused terms are all zeros.
struct Explanation {
    double odds = 0;
    std::array<int, kTerms> shape{};
    Terms mean{}, sd{};
};

struct Posterior {
    double probability = 0;
    std::array<int, kTerms> shape{};
    Terms mean{};
    TermMatrix covariance{};
};

// The log-likelihood of the shapes' sizes s is score · s - s · information · s / 2.
struct Likelihood {
    explicit Likelihood(int shapes) : information(std::size_t{1} * shapes * shapes), score(shapes) {}

    // For an observation that is the sum of these shapes' values times their sizes, plus normal noise.
    void add(const double* shapes, double observed, double inverse_variance);
    [[nodiscard]] double information_of(std::size_t shape) const {
        return information[shape * (score.size() + 1)];
    }

    std::vector<double> information, score;
};

std::vector<Posterior> weigh(const Likelihood& likelihood, const std::vector<Explanation>& explanations);

// The posterior moments of two effects. Each is a sum over terms of their size times their shape's lever.
struct Effects {
    std::array<double, 2> mean{}, variance{};
    double covariance = 0;
};

// The first effect has the terms before `split`, and the second the rest. The explanations whose effects lie
// furthest from the mean are left out, up to a total probability of `trimmed`.
Effects effects_of(const std::vector<Posterior>& found, const std::vector<double>& levers, int split,
                   double trimmed);

}  // namespace photoncal
