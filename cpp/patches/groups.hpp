// The small summary: averages over patches of about the same brightness.
#pragma once

#include <vector>

#include "patches/patch.hpp"
#include "support/line_sums.hpp"

namespace photoncal {

// Kept apart so that the fit can leave them out: patches with pixels in the top third of the frame's range,
// where a full well may set in, and patches with many pixels on the floor.
enum class GroupKind : std::uint8_t { kPlain, kPeaked, kFloored };

// In ADU and ADU². Python sees these as a structured array. A spread is the variance of the pixels about
// the group's mean; pickles hold these names.
struct Group {
    double kind, count, mean, spread, core_mean, core_spread, change, peak, floor_share, floor_light;
    std::array<double, kCells> power;
};

std::vector<Group> group_patches(const std::vector<PatchMoments>& moments,
                                 const std::vector<Spectrum>& spectra,
                                 const std::vector<PatchStatus>& statuses, Units units);

// A rough line of variance against mean in ADU, quick enough for every frame. Its weights are
// count / variance², and its band is the cells from `kFirstRoughCell` on, in equal parts.
constexpr Index kFirstRoughCell = kCells - (2 * kCellsPerAxis);
LineSums rough_line(const std::vector<Group>& groups);

// Joins groups from any number of frames into no more than one frame can have.
std::vector<Group> merge_groups(const std::vector<const Group*>& groups);

}  // namespace photoncal
