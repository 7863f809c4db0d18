// Colour, the correlation of noise between neighbouring pixels: "Colour" in docs/method.md.
//
// It adds a cosine along an axis of the spectrum, and so, roughly, do scan jitter and fine detail. But those
// grow with the sample's structure, whereas colour is a fixed share of the noise. So in each point,
//
//     cosine = colour · noise + read colour + detail · structure
#pragma once

#include "fit/line.hpp"

namespace photoncal {

// The cosines along the axis and across it, as shares of the variance in the line's band.
struct ColourKind {
    double probability = 0;
    Candidate along, across;
};

struct Colour {
    int axis = 1;                     // of the amplifier, and of scan jitter
    std::array<ColourKind, 3> kinds;  // white noise, an amplifier, and a filter
    Candidate read;                   // the cosine that is the same in all points, as a variance
    // The shapes for the cosine along the axis, its second harmonic, its higher ones, and the cosine across
    // it. The harmonics have the sizes that a one-pole amplifier would give to a cosine of 1.
    std::array<CellValues, 4> shapes{};
    std::array<double, 4> at_zero{};  // their values at zero frequency
};

Colour measure_colour(const LineFit& line, const Geometry& geometry, const SpectrumPriors& priors);

}  // namespace photoncal
