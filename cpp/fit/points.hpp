// A summary's groups as points of variance against mean: "The points" in docs/method.md.
#pragma once

#include <limits>
#include <optional>
#include <vector>

#include "fit/geometry.hpp"
#include "patches/summary.hpp"

namespace photoncal {

// A given dark level, in ADU and ADU².
struct Anchor {
    double offset = 0, variance = 0, variance_error = 0;
};

// What Python has decided to do with the groups, in ADU.
struct Treatment {
    double grey_step = 0;                                          // if rounding is to be allowed for
    double knee = std::numeric_limits<double>::infinity();         // groups that peak above it are left out
    double background = -std::numeric_limits<double>::infinity();  // groups with means up to it are pooled
    std::optional<Anchor> anchor;
    double scatter = 0;  // the relative standard deviation of a measured point, however many patches it has
    double switch_level = 0, switch_variance = 0;  // pixels above this level have so much more read noise
};

// Python sees these as a structured array.
struct Point {
    double patches;  // the effective number of independent ones
    double mean, core_mean, peak, spread, core_spread, change, floor_share, floor_light;  // as in Group
    double outliers;             // their share among the patches like its own
    double pooled;               // 1 if it joins several groups or is the anchor, otherwise 0
    double variance;             // in the band
    double expected;             // by the line, kept positive
    double sampling_variance;    // of `variance`
    double systematic_variance;  // likewise, from rounding or of the anchor; more patches do not shrink it
    double weight;
};

// Brightness counts from `origin` in multiples of `unit` ADU, which keeps all numbers near one.
struct Scale {
    double origin = 0, unit = 1;

    // The darkest mean, and the largest standard deviation in the last cell.
    static Scale of(const PatchSummary& summary);
    [[nodiscard]] double level_of(double adu) const { return (adu - origin) / unit; }
};

struct Points {
    std::vector<Point> points;
    std::vector<CellValues> power;  // of each
    Scale scale;
    double floor = 0;       // NaN if pixels pile up on none
    bool paired = false;    // the noise is that of differences between frames
    bool anchored = false;  // the first point was given, and not measured
    double scatter = 0;     // as in Treatment

    [[nodiscard]] Index size() const { return static_cast<Index>(points.size()); }
    [[nodiscard]] Index first_measured() const { return anchored ? 1 : 0; }
    // The variance of a patch's pixels beyond this much noise. The mean of two frames holds half of it.
    [[nodiscard]] double structure(double spread, double noise) const {
        return spread - (paired ? noise / 2 : noise);
    }
};

// The share of pixels above a level, if they are normally distributed with this mean and variance.
double share_above(double level, double mean, double variance);

// `gain` is roughly the line's, in ADU. It brings the cells of fine patches to their groups' means.
Points points_of(const PatchSummary& summary, const Treatment& treatment, const CellBand& band, Scale scale,
                 double gain);

}  // namespace photoncal
