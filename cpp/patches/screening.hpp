// Decides which patches show the detector's noise and nothing else.
#pragma once

#include <optional>
#include <vector>

#include "patches/exposure.hpp"
#include "patches/patch.hpp"

namespace photoncal {

// In the exposure's units.
struct PixelLevels {
    float floor, ceiling;  // at which pixels pile up; NaN where they do not
    float grey_step;       // the least difference between pixels: next to nothing unless they were rounded
};

// Changes the status of kept patches that touch missing, repeated, saturated or constant pixels, and marks
// those with many pixels on the floor. `saturation` is in the exposure's units, or NaN.
PixelLevels screen_pixels(const Exposure& exposure, const Grid& grid, std::vector<PatchMoments>& moments,
                          float saturation, int threads, std::vector<PatchStatus>& statuses);

// kStaleRun pixels in a line that still hold the frame before, as after a lost packet.
struct StaleRun {
    Index y, x, rows, columns;
};

std::vector<StaleRun> find_stale(const Exposure& exposure);
// Patches that touch such runs have too little noise in their difference, and count as missing.
void screen_stale(const std::vector<StaleRun>& runs, const Grid& grid, std::vector<PatchStatus>& statuses);

// A rough variance for each brightness, in the exposure's units.
struct NoiseLine {
    float darkest, least, slope;

    [[nodiscard]] float at(float level) const {
        return least + (slope * (level > darkest ? level - darkest : 0));
    }
};

// Changes the status of patches whose noise is far from that of others as bright: hot pixels, cosmic rays.
// Returns the noise of the rest, if there are enough to tell.
std::optional<NoiseLine> screen_outliers(const std::vector<PatchMoments>& moments, const Grid& grid,
                                         std::vector<PatchStatus>& statuses);

// For fine patches. Changes the status of outliers, of those that show detail or movement, and of those so
// near the ceiling that only the quieter ones would be left.
std::vector<PatchRole> screen_detail(const std::vector<PatchMoments>& moments, float ceiling,
                                     std::vector<PatchStatus>& statuses);

}  // namespace photoncal
