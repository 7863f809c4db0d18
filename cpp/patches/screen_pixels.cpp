#include <algorithm>
#include <cmath>
#include <limits>

#include "patches/screening.hpp"
#include "support/parallel.hpp"
#include "support/simd.hpp"

namespace photoncal {
namespace {

constexpr float kInfinity = std::numeric_limits<float>::infinity();
constexpr float kNone = std::numeric_limits<float>::quiet_NaN();
// One pixel lies in at most this many patches.
constexpr Index kOverlap = 4;
// The top of a natural distribution is rarer than the value below it. A clipped top is far commoner.
constexpr Index kPileUp = 3;
constexpr Index kMinTies = 4;
// Clipping 1% of the pixels lowers the variance by 2%, and unclipped noise never ties so often.
constexpr Index kFloorTies = kPatchSide * kPatchSide / 100;
// Beyond this spread, sums of power could overflow.
constexpr float kMaxSpread = 1e28F;

using Square = std::array<float, kPatchSide * kPatchSide>;

struct Ties {
    Index count = 0;        // pixels at the value
    float gap = kInfinity;  // to the nearest other pixel
};

PHOTONCAL_VECTORISED Ties ties_at(const Square& pixels, float value) {
    int count = 0;
    float gap = kInfinity;
#pragma omp simd reduction(+ : count) reduction(min : gap)
    for (Index i = 0; i < kPatchSide * kPatchSide; ++i) {
        const float distance = std::abs(pixels[i] - value);
        count += static_cast<int>(distance == 0);
        const float other = distance == 0 ? kInfinity : distance;
        gap = other < gap ? other : gap;
    }
    return {count, gap};
}

// Takes a second look at the pixels of the few patches that reach a frame's extremes.
Ties ties_in(const Exposure& exposure, const Grid& grid, Index patch, float value) {
    Ties ties;
    alignas(kAlignment) Square pixels;  // NOLINT(*-member-init): written before it is read
    for (const Frame* frame : {exposure.frame, exposure.previous}) {
        if (frame == nullptr) continue;
        exposure.read(*frame, grid.y(patch / grid.columns), grid.x(patch % grid.columns), kPatchSide,
                      pixels.data());
        const Ties found = ties_at(pixels, value);
        ties = {std::max(ties.count, found.count), std::min(ties.gap, found.gap)};
    }
    return ties;
}

template <class Condition>
std::vector<Index> kept_where(const std::vector<PatchMoments>& moments,
                              const std::vector<PatchStatus>& statuses, Condition condition) {
    std::vector<Index> found;
    for (std::size_t i = 0; i < moments.size(); ++i) {
        if (statuses[i] == PatchStatus::kKept && condition(moments[i]))
            found.push_back(static_cast<Index>(i));
    }
    return found;
}

// Whether pixels pile up at the highest value, within a patch (a burnt-out region) or across many (spots).
bool is_ceiling(const Exposure& exposure, const Grid& grid, const std::vector<PatchMoments>& moments,
                const std::vector<PatchStatus>& statuses, float lowest, float highest) {
    float second = lowest;
    Index seconds = 0;
    const auto touching = kept_where(moments, statuses, [&](const PatchMoments& patch) {
        if (patch.high >= second && patch.high < highest) {
            seconds = patch.high == second ? seconds + 1 : 1;
            second = patch.high;
        }
        return patch.high == highest;
    });
    const auto count = static_cast<Index>(touching.size());
    bool piled = count > (kMinTies * kOverlap) + (kPileUp * seconds);
    float gap = highest - second;
    for (Index i = 0; i < std::min(count, kMinTies * kOverlap); ++i) {
        const Ties top = ties_in(exposure, grid, touching[i], highest);
        gap = std::min(gap, top.gap);
        if (!piled && top.count >= kMinTies) {
            const Index below = ties_in(exposure, grid, touching[i], highest - top.gap).count;
            piled = top.count >= kMinTies + (kPileUp * below);
        }
    }
    // Counts of only a few photons tie at the top by nature.
    return piled && highest - lowest > static_cast<float>(kMinTies) * gap;
}

// Returns the step above the floor, or NaN if nothing lies on it.
float mark_floored(const Exposure& exposure, const Grid& grid, const std::vector<PatchMoments>& moments,
                   float floor, int threads, std::vector<PatchStatus>& statuses) {
    const auto touching =
        kept_where(moments, statuses, [&](const PatchMoments& patch) { return patch.low == floor; });
    const auto count = static_cast<Index>(touching.size());
    constexpr Index kPatchesPerTask = 64;
    std::vector<float> gaps((count + kPatchesPerTask - 1) / kPatchesPerTask, kNone);
    parallel_for(static_cast<Index>(gaps.size()), threads, [&](Index task, int /*worker*/) {
        for (Index i = task * kPatchesPerTask; i < std::min((task + 1) * kPatchesPerTask, count); ++i) {
            const Ties ties = ties_in(exposure, grid, touching[i], floor);
            if (ties.count < kFloorTies) continue;
            statuses[touching[i]] = PatchStatus::kFloored;
            gaps[task] = std::fmin(gaps[task], ties.gap);
        }
    });
    float step = kNone;
    for (const float gap : gaps) step = std::fmin(step, gap);
    return step;
}

}  // namespace

ClipLevels screen_pixels(const Exposure& exposure, const Grid& grid, const std::vector<PatchMoments>& moments,
                         float saturation, int threads, std::vector<PatchStatus>& statuses) {
    float lowest = kInfinity;
    float highest = -kInfinity;
    for (std::size_t i = 0; i < moments.size(); ++i) {
        const PatchMoments& patch = moments[i];
        if (statuses[i] != PatchStatus::kKept) continue;
        if (!(std::abs(patch.spread) + patch.change < kMaxSpread)) {
            statuses[i] = PatchStatus::kMissing;
        } else if (exposure.previous != nullptr && patch.change == 0 && std::isnan(patch.padding)) {
            statuses[i] = PatchStatus::kRepeated;
        } else if (patch.high >= saturation) {
            statuses[i] = PatchStatus::kSaturated;
        } else {
            lowest = std::min(lowest, patch.low);
            highest = std::max(highest, patch.high);
        }
    }
    ClipLevels limits{kNone, kNone, saturation};
    if (lowest < highest && is_ceiling(exposure, grid, moments, statuses, lowest, highest))
        limits.ceiling = highest;
    for (std::size_t i = 0; i < moments.size(); ++i) {
        if (statuses[i] != PatchStatus::kKept) continue;
        // A constant edge on the floor may be true zeros, which only the fit can tell.
        if (moments[i].high >= limits.ceiling) {
            statuses[i] = PatchStatus::kSaturated;
        } else if (moments[i].padding > lowest || lowest == highest) {
            statuses[i] = PatchStatus::kConstant;
        }
    }
    limits.step = mark_floored(exposure, grid, moments, lowest, threads, statuses);
    if (!std::isnan(limits.step)) limits.floor = lowest;
    return limits;
}

}  // namespace photoncal
