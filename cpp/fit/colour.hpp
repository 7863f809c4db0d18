// Colour: noise that neighbouring pixels share, behind an amplifier or after a filter.
//
// It adds a cosine along an axis of the spectrum. So, roughly, do scan jitter and fine detail. But those grow
// with the sample's structure, whereas colour is the same share of the noise everywhere. So in each group,
//
//     cosine = colour · noise + read colour + detail · structure
#pragma once

#include "fit/model.hpp"

namespace photoncal {

// Of the cosine, as a share of the fitted line.
struct Amplitude {
    double probability = 0, mean = 0, spread = 0;
};

struct Colour {
    std::vector<Amplitude> kinds;  // the priors' colours, updated by the groups
    Amplitude any_kind;            // all but the first, which is none
    Amplitude read;                // the read colour that goes with those, in the points' units of variance
    double tilt;                   // of the spectrum from any cause, in standard errors

    [[nodiscard]] double mean() const { return any_kind.probability * any_kind.mean; }
};

// `pooled` is the spectrum of all groups.
Colour measure_colour(const SpectrumPriors& priors, const SpectrumShapes& shapes, const LineFit& line,
                      const CellFlags& peaks, const PooledSpectrum& pooled, int axis);

}  // namespace photoncal
