// Separates the noise from the sample in the spectrum of the gain: "The spectrum" in docs/method.md.
//
//     gain(k) = g + detail(k) + jitter(kx) + colour(kx) + colour(ky)
//
// Every combination of a shape of detail, a width of jitter and a kind of colour is an explanation. They are
// weighed by their evidence, and their disagreement about g goes into its error.
#pragma once

#include "fit/line.hpp"

namespace photoncal {

// Errors and amplitudes are shares of the gain.
struct SpectrumFit {
    CellBand band;     // gives the variance of one pixel's noise
    CellBand average;  // the part of `band` that averages the clean cells, without subtracting detail
    double detail_error = 0, colour_error = 0, filter_error = 0;
    int axis = 1;  // along which amplifier and jitter act: 0 for y, 1 for x
    double colour = 0, colour_probability = 0;
    double jitter = 0, jitter_probability = 0;  // `jitter` is the most that it adds to a cell
    double summed = 1, summed_error = 0;  // the gain at zero frequency; its error besides the gain's own
    // A variance that `band` adds to every point if the read noise lacks the colour, in the line's units.
    double read_excess = 0, read_excess_error = 0;
};

SpectrumFit fit_spectrum(const LineFit& line, const Geometry& geometry, const SpectrumPriors& priors);

}  // namespace photoncal
