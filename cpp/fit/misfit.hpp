// How far the cells of the gain's spectrum may lie off any explanation: "Misfit" in docs/method.md.
#pragma once

#include "fit/line.hpp"

namespace photoncal {

// Covariance matrices of the cells off the axes, row by row.
struct Misfit {
    std::vector<double> covariance;  // from all causes
    std::vector<double> stray;       // its part from detail that no shape describes
};

// `gain` is the gain's spectrum, and `noise` what the noise alone is expected to give. Both are relative to
// the line's slope.
Misfit misfit_of(const LineFit& line, const OffValues& gain, const OffValues& noise, const Geometry& geometry,
                 const SpectrumPriors& priors);

}  // namespace photoncal
