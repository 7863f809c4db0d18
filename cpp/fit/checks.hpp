// Sums over a line's points for the checks that every fit makes. Python judges what they show.
#pragma once

#include "fit/line.hpp"

namespace photoncal {

// The cells off the axes that exceed their neighbours two further in and out, along either axis, by a factor
// of `least` plus so many standard errors.
CellFlags peaks_of(const LineFit& line, double least, double sigmas);

// The curve with a square term besides the line.
struct Bend {
    double size, information, reduced_chi2;
    // How far the brightest groups fall below that curve, as a share of it; times its inverse variance, and
    // that.
    double shortfall, shortfall_information;
};

// The brightest groups are those whose peak lies above this share of the highest.
Bend bend_of(const LineFit& line, double top);

// The parts of the slope's variance.
struct SlopeVariance {
    double chance, off_line, anchor;  // the second is from measured groups that may lie off the line
};

SlopeVariance slope_variance_of(const LineFit& line);

// Each point as a photon counter's would be read, in photons.
struct Counts {
    Column photons, variance;
    Column chance;  // the squared error of the variance, if it is a counter's
};

// `step` and `zero` are in ADU. Empty if any point has fewer than no photons, or a variance that lies below
// `least` times its photons by more than so many standard errors.
Counts counts_of(const Points& points, const CellValues& band, double step, double zero, double least,
                 double sigmas);

}  // namespace photoncal
