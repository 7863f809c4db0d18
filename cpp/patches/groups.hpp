// The small summary: averages over patches of about the same brightness.
#pragma once

#include <vector>

#include "patches/patch.hpp"
#include "support/line_sums.hpp"

namespace photoncal {

// In ADU and ADU². Python sees these as a structured array. A spread is the variance of the pixels about
// the group's mean; pickles hold these names.
struct Group {
    double kind, count, mean, spread, core_mean, core_spread, change, peak, floor_share, floor_light;
    double outliers;  // the patches like its own that were outliers, for each that was kept
    std::array<double, 2> bulge;
    std::array<double, kCells> power;
};

// The role of each large patch.
std::vector<PatchRole> roles_of(const std::vector<PatchMoments>& moments,
                                const std::vector<PatchStatus>& statuses);

std::vector<Group> group_patches(const std::vector<PatchMoments>& moments,
                                 const std::vector<Spectrum>& spectra,
                                 const std::vector<PatchStatus>& statuses,
                                 const std::vector<PatchRole>& roles, Units units);

// A rough line of variance against mean in ADU, quick enough for every frame. Its weights are
// count / variance², and its band is the cells from `kFirstRoughCell` on, in equal parts.
constexpr Index kFirstRoughCell = kCells - (2 * kCellsPerAxis);
LineSums rough_line(const std::vector<Group>& groups);

// Joins groups from any number of frames into no more than one frame can have.
std::vector<Group> merge_groups(const std::vector<const Group*>& groups);

}  // namespace photoncal
