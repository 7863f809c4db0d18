// What the default method makes of frames: small, and added up over any number of them.
#pragma once

#include <array>
#include <memory>
#include <vector>

#include "patches/groups.hpp"
#include "patches/parts.hpp"
#include "patches/patch.hpp"
#include "patches/probes.hpp"
#include "patches/skew.hpp"

namespace photoncal {

// Groups of equally bright patches, from single frames or else from differences of frames.
struct PatchSummary {
    std::vector<Group> groups;
    std::array<Index, kStatuses> status_counts{};  // patches with each status
    std::vector<PatchStatus> statuses;             // of each patch of the latest frame, row by row
    Index columns = 1;                             // of those patches
    std::array<Index, 2> spacing{};                // between them, along y and x
    double overlap = 1;  // by which the variance of an average grows, as patches share pixels
    double floor = 0, ceiling = 0, grey_step = 0;  // as in PixelLevels, in ADU
    double contrast = 0, rise = 0;  // xx and xy of each difference's own `rough_line`, added up
    Index differences = 0;          // zero for a single frame
    Index replaced = 0;             // hot or dead pixels
    double barely_replaced = 0;     // the share of pixels replaced at under twice the threshold
    std::vector<SkewGroup> skews;   // from single frames, or from those threes that were looked at
    // The same of the fine patches, from those frames in which they were measured; or null.
    std::shared_ptr<const PatchSummary> fine;
    Parts parts;
    PixelSigns signs;
    double slope_share = 1;  // of `overlap`, that holds for the slope

    // Whether any group has a variance above zero, and all lie within the range of float64.
    [[nodiscard]] bool has_noise() const;
    [[nodiscard]] double share(PatchStatus status) const;
    // The factor on the variance of an average, as consecutive differences share a frame.
    [[nodiscard]] double dependence() const {
        return differences > 0 ? 1.5 - (0.5 / static_cast<double>(differences)) : 1;
    }
};

// A quick guess at the relative error of the gain, from sampling and from detail. `relative_variance` is that
// of the band of `rough_line`, in one patch.
double rough_error(const PatchSummary& summary, double relative_variance);

// A group's detail beyond chance, as a share of its variance in the outer band, which has this error.
double seen_detail(const Group& group, double variance, double relative_error);

PatchSummary add_up(const std::vector<const PatchSummary*>& summaries);

// The groups' means, their variances in `band`, and the relative errors of those: three rows of equal length.
// They are quick to find, and good enough to compare frames. `relative_variance` is the band's in one patch.
std::vector<double> trend_points(const PatchSummary& summary, const double* band, double relative_variance);

}  // namespace photoncal
