// How far the cells of the gain's spectrum may lie off any explanation: by chance, and as no shape is exact.
#pragma once

#include "fit/model.hpp"

namespace photoncal {

struct Misfit {
    // Of the cells off the axes, from all causes.
    std::vector<double> covariance;
    // Its part from detail that no shape describes, which silences the inner cells.
    std::vector<double> stray;
    // Its parts, as standard deviations, from an amplifier's higher harmonics; and those at zero frequency.
    std::array<OffValues, kTails> tails;
    std::array<double, kTails> tails_at_zero;
};

// `colours` are the likely amplitudes along y and x, and `axis` is the amplifier's.
Misfit misfit_of(const SpectrumPriors& priors, const SpectrumShapes& shapes, const LineFit& line,
                 const CellFlags& peaks, const OffValues& gain, const CellValues& level,
                 std::array<double, 2> colours, int axis);

}  // namespace photoncal
