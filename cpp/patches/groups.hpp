// The small summary: averages over patches of about the same brightness.
#pragma once

#include <vector>

#include "patches/patch.hpp"

namespace photoncal {

// Kept apart so that the fit can leave them out: patches with pixels in the top third of the frame's range,
// where a full well may set in, and patches with many pixels on the floor.
enum class GroupKind : std::uint8_t { kPlain, kPeaked, kFloored };

// In ADU and ADU². Python sees these as a structured array. Spreads are about the group's means.
struct Group {
    double kind, count, mean, spread, core_mean, core_spread, change, peak, floor_share;
    std::array<double, kCells> power;
};

std::vector<Group> group_patches(const std::vector<PatchMoments>& moments,
                                 const std::vector<Spectrum>& spectra,
                                 const std::vector<PatchStatus>& statuses, Units units);

// What some groups say about the slope of variance against mean: the sum of
// count * (mean - centre)² / variance², in 1 / ADU², and that sum times the slope.
struct SlopeSums {
    double contrast = 0, rise = 0;
};
SlopeSums slope_sums(const std::vector<Group>& groups);

// Joins groups from any number of frames into no more than one frame can have.
std::vector<Group> merge_groups(const std::vector<const Group*>& groups);

}  // namespace photoncal
