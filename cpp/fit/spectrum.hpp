// Separates the noise from the sample in the spectrum of the gain:
//
//     gain(k) = g + detail(k) + jitter(kx) + colour · cos kx + cross colour · cos ky
//
// Every combination of a shape of detail, a width of jitter and a kind of colour is an explanation. They are
// weighed by their evidence, and their disagreement about g goes into its error.
#pragma once

#include "fit/model.hpp"

namespace photoncal {

// As `NoiseBand` in Python, which explains each member.
struct NoiseBand {
    CellValues weights, average, level;
    double detail_error, colour_error, filter_error;
    int axis;
    double colour, colour_probability, jitter_probability;
    double summed = 1, summed_error = 0;
    double dark_excess = 0, dark_excess_error = 0;
};

// `line` is the unit of all spectra. Cells with `peaks` hold more than any explanation allows.
NoiseBand find_noise(const SpectrumPriors& priors, const SpectrumShapes& shapes, const LineFit& line,
                     const CellFlags& peaks);

}  // namespace photoncal
