// Generalised least squares over the cells, with a constant left free.
#pragma once

#include "fit/model.hpp"

namespace photoncal {

struct Projection {
    OffValues average;                 // the weights that estimate the constant best
    double variance;                   // of that estimate
    std::vector<double> levers;        // what each vector adds to it
    std::vector<OffValues> contrasts;  // the weights that see each vector best, and no constant
    std::vector<double> information;   // (vectors, vectors): each contrast times each vector
};

// A covariance that is singular by rounding gives large values, and no exception.
Projection project(const std::vector<OffValues>& vectors, const std::vector<double>& covariance);

}  // namespace photoncal
