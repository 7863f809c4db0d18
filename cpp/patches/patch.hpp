// What the default method measures in one patch: a square of a frame, at the large scale or the fine one.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <utility>

#include "patches/constants.hpp"
#include "support/frame.hpp"

namespace photoncal {

// Half this side leaks signal into the noise band at high counts; twice it blurs dark into bright.
constexpr Index kPatchSide = kSquareSide;
// Fine patches fit between moving edges and lost pixels, and into thin cells, but they leak more.
constexpr Index kFineSide = 8;
// The spectrum is folded into one quadrant of cells, each two frequencies wide (the last has three).
constexpr Index kCellsPerAxis = 8;
constexpr Index kCells = kCellsPerAxis * kCellsPerAxis;

// The cell along one axis of each of a patch's frequencies, in the order of a DFT.
constexpr Index cell_of_frequency(Index k) {
    return std::min(std::min(k, kPatchSide - k) / 2, kCellsPerAxis - 1);
}

// Patches overlap by up to half, on a grid centred in the frame.
struct Grid {
    Index y_spacing, x_spacing;
    Index rows, columns, top, left;
    Index window_rows;  // `side`, or all the rows of a strip
    Index side;

    [[nodiscard]] Index size() const { return rows * columns; }
    [[nodiscard]] Index y(Index row) const { return top + (row * y_spacing); }
    [[nodiscard]] Index x(Index column) const { return left + (column * x_spacing); }

    // The first and the last of the patches that hold any of these rows or columns of pixels.
    [[nodiscard]] std::pair<Index, Index> rows_over(Index start, Index count) const {
        return over(start - top, count, y_spacing, rows);
    }
    [[nodiscard]] std::pair<Index, Index> columns_over(Index start, Index count) const {
        return over(start - left, count, x_spacing, columns);
    }

  private:
    [[nodiscard]] std::pair<Index, Index> over(Index start, Index count, Index spacing, Index patches) const {
        return {start < side ? 0 : ((start - side) / spacing) + 1,
                start + count <= 0 ? -1 : std::min((start + count - 1) / spacing, patches - 1)};
    }
};

// Means are weighted by the window's square w², as the power is, so the window causes no bias. The "core"
// ones are weighted by w⁴ and tell how uncertain the power is.
struct PatchMoments {
    float mean, spread;            // spread: the mean square about the mean
    float core_mean, core_spread;  // likewise
    float change;                  // mean square of (frame - previous) / √2
    float low, high;               // extreme pixels
    float padding;                 // value of a constant edge, or NaN
    float corner;                  // mean power beyond half of Nyquist along both axes
    float floor_share;             // of the pixels that have the frame's lowest value
    float floor_light;  // that share times the light on them, as their neighbours show it above that value
    // Of a fine patch alone.
    float middle, lowest;        // mean power at those frequencies, where detail shows first
    std::array<float, 2> bulge;  // along y and x: the mean as the last cosine weights it, less the plain mean
};

inline bool has_spike(const PatchMoments& patch) {
    const float height = patch.high - patch.mean;
    return height * height > kLonePixelSigmas * kLonePixelSigmas * patch.spread;
}

// Mean power in each cell, scaled so that white noise shows its variance.
using Spectrum = std::array<float, kCells>;

enum class PatchStatus : std::uint8_t {
    kKept,
    kFloored,  // kept apart: many of its pixels have the frame's lowest value
    kMissing,
    kConstant,
    kSaturated,
    kOutlier,
    kRepeated,
    kFlooredOutlier,  // an outlier only if the floor turns out to be a true zero
    kDetailed         // a fine patch that shows edges or movement
};
constexpr std::size_t kStatuses = 9;

constexpr bool is_used(PatchStatus status) { return status <= PatchStatus::kFloored; }

// Kept apart so that the fit can leave them out: large patches with pixels in the top third of the frame's
// range, where a full well may set in, or with many on the floor; and fine patches that are not smooth.
enum class GroupKind : std::uint8_t { kPlain, kPeaked, kFloored, kStructured };
constexpr Index kGroupKinds = 4;

// What a patch is to the groups, besides its status.
struct PatchRole {
    GroupKind kind = GroupKind::kPlain;
    bool censored =
        false;  // it was left out for its own loudness, so those that were kept are no fair sample
};

}  // namespace photoncal
