// How far the cells of the gain's spectrum may lie off any explanation: by chance, and as no shape is exact.
#pragma once

#include "fit/model.hpp"

namespace photoncal {

struct Misfit {
    std::vector<double> covariance;  // of the cells off the axes, from all causes
    std::vector<double>
        stray;  // its part from detail that no shape describes, which silences the inner cells
    std::array<OffValues, kTails>
        tails;  // its parts, as standard deviations, from an amplifier's higher harmonics
};

// `colours` are the likely amplitudes along y and x, and `axis` is the amplifier's.
Misfit misfit_of(const SpectrumPriors& priors, const SpectrumShapes& shapes, const LineFit& line,
                 const CellFlags& peaks, const OffValues& gain, const CellValues& level,
                 std::array<double, 2> colours, int axis);

}  // namespace photoncal
