// What the default method measures in one patch: a small, Hann-windowed square of a frame.
#pragma once

#include <array>
#include <cstdint>

#include "support/frame.hpp"

namespace photoncal {

// Half this side leaks signal into the noise band at high counts; twice it blurs dark into bright.
constexpr Index kPatchSide = kSquareSide;
// The spectrum is folded into one quadrant of cells, each two frequencies wide (the last has three).
constexpr Index kCellsPerAxis = 8;
constexpr Index kCells = kCellsPerAxis * kCellsPerAxis;

// A strip with fewer rows than a patch gets a shorter window. Below this, that blurs the whole spectrum.
constexpr Index kMinRows = 8;
// Pixels this far from the pedestal, in the exposure's units, are markers such as 2³² - 1, or faults. In
// float32 their rounding would swamp the noise of the patch that shares their transform.
constexpr float kMaxPixel = 1U << 23U;

// Patches overlap by up to half, on a grid centred in the frame.
struct Grid {
    Index row_step, step;  // along y and x
    Index rows, columns, top, left;
    Index window_rows;  // kPatchSide, or all the rows of a strip

    [[nodiscard]] Index size() const { return rows * columns; }
    [[nodiscard]] Index y(Index row) const { return top + (row * row_step); }
    [[nodiscard]] Index x(Index column) const { return left + (column * step); }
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
    float floor_share;             // of the pixels at the frame's lowest value, if they are many
};

// A lone bright pixel stands 12 of its patch's standard deviations high, a diffraction-limited spot 5.
inline bool has_spike(const PatchMoments& patch) {
    constexpr float kSpike = 7;
    const float height = patch.high - patch.mean;
    return height * height > kSpike * kSpike * patch.spread;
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
    kFlooredOutlier  // an outlier only if the floor turns out to be a true zero
};
constexpr std::size_t kStatuses = 8;

}  // namespace photoncal
