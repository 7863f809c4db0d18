// The noise in parts of a recording, kept so that the fit can ask whether one gain explains them all.
#pragma once

#include <array>
#include <vector>

#include "patches/patch.hpp"
#include "support/line_sums.hpp"

namespace photoncal {

// The ways to split a recording. Sites are the four pixels of a 2 × 2 cell, as in a colour mosaic. Levels
// have no parts here, since the groups are those.
enum class SplitBy : std::uint8_t { kColumns, kRows, kRegions, kSites, kLevels, kFrames };
constexpr Index kSplits = 6;
constexpr Index kSites = 4;

// Weighted sums over patches, in powers of ADU, where x is the variance that a patch's brightness predicts.
// Python sees these as a structured array.
struct Part {
    double steps, patches, weight, x, xx;
    double noise, x_noise, noise_square;  // the power beyond half of Nyquist along both axes
    double tilt, x_tilt;                  // its fall from the inner to the outer corner, which shows detail
    double level, x_level;                // the mean
    double peaked = 0;                    // the part of xx from patches with pixels near the top of the range

    // `precision` is one over the relative variance of `noise`.
    static Part of(double precision, double x, double noise, double tilt, double level) {
        const double xw = precision / x;
        const double w = xw / x;
        return {0,         1,         w,          xw,
                precision, w * noise, xw * noise, w * noise * noise,
                w * tilt,  xw * tilt, w * level,  xw * level};
    }

    Part& operator+=(const Part& other);
    // From a frame's own units. `origin` is what its levels count from, in ADU.
    [[nodiscard]] Part in_adu(Units units, double origin) const;
};

// For each split, its parts in order. By frames they hold the patches' own values, and otherwise their
// differences from equally bright patches or from the other sites.
using Parts = std::array<std::vector<Part>, kSplits>;

// All but the sites. `line` is the frame's `rough_line`.
Parts measure_parts(const std::vector<PatchMoments>& moments, const std::vector<Spectrum>& spectra,
                    const std::vector<PatchStatus>& statuses, const std::vector<PatchRole>& roles,
                    const Grid& grid, const LineSums& line, const Frame& frame, Units units);

// Of consecutive frames. Neighbouring ones are joined so that at most kPeriods remain.
Parts add_up(const std::vector<const Parts*>& each);

}  // namespace photoncal
