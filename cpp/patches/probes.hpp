// A look at the single pixels of a few large patches, for what no spectrum shows.
#pragma once

#include <array>
#include <vector>

#include "patches/exposure.hpp"
#include "patches/parts.hpp"

namespace photoncal {

// Sums over those patches.
struct PixelSigns {
    double patches = 0;
    double coded_share = 0;  // of the variance, that comes from grey steps wider than in the dark
    double combs = 0;        // the patches whose grey steps are far wider
    // Pixels above all eight neighbours, and those that equal the highest: of the nearest, and two away.
    std::array<double, 2> peaks{}, tied_peaks{};

    PixelSigns& operator+=(const PixelSigns& other);
};

struct Probes {
    std::vector<Part> sites;
    PixelSigns signs;
};

// Of up to `most` of the kept patches, and of lit ones if possible. `grey_step` is in the exposure's units.
Probes probe_pixels(const Exposure& exposure, const Grid& grid, const std::vector<PatchMoments>& moments,
                    const std::vector<PatchStatus>& statuses, float grey_step, Index most);

}  // namespace photoncal
