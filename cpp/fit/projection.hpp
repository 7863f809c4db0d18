// Generalised least squares over the cells, with a constant left free.
#pragma once

#include "fit/explanations.hpp"
#include "fit/geometry.hpp"

namespace photoncal {

struct Projection {
    OffValues average;                 // the weights that estimate the constant best
    std::vector<double> levers;        // what each shape adds to that estimate
    std::vector<OffValues> contrasts;  // the weights that estimate each shape best, and ignore a constant
    Likelihood likelihood;             // of the shapes' sizes
};

// A covariance that is singular by rounding gives large values, and no exception.
Projection project(const std::vector<OffValues>& shapes, const OffValues& data,
                   const std::vector<double>& covariance);

}  // namespace photoncal
