// The cells of a patch's spectrum: how noise scatters in them, and what each cause adds to them.
#pragma once

#include <array>
#include <vector>

#include "patches/patch.hpp"
#include "support/simd.hpp"

namespace photoncal {

using CellValues = std::array<double, kCells>;

// Keeps a divisor from being zero.
constexpr double kTiny = 1e-30;

constexpr double squared(double value) { return value * value; }

// A way to estimate the noise variance: as `weights` · cells.
struct CellBand {
    CellValues weights{};
    double relative_variance = 0;  // of that estimate, in one evenly lit patch
};

// Python computes these tables once for each height of window. Axis 0 is y, and axis 1 is x.
struct Geometry {
    std::vector<CellValues> covariance;  // of the cells of one patch of white noise with unit variance
    double mean_variance = 0;            // of that patch's mean: Σw⁴
    CellValues area{};                   // each cell's share of all frequencies
    std::vector<CellValues> details;
    std::array<std::vector<CellValues>, 2> jitters;
    std::array<std::vector<CellValues>, 2> harmonics;  // cos k, cos 2k and so on

    // The variance of `weights` · cells in one patch of white noise with unit variance.
    [[nodiscard]] double variance_of(const CellValues& weights) const {
        return quadratic(weights, covariance.front().data());
    }
};

// The spectrum's fit uses only the cells off the axes, since offsets of rows and columns add power on those.
constexpr int kAxisCells = static_cast<int>(kCellsPerAxis);
constexpr int kOffSide = kAxisCells - 1;
constexpr int kOffCells = kOffSide * kOffSide;
using OffValues = std::array<double, kOffCells>;

constexpr int cell_of(int off) { return (((off / kOffSide) + 1) * kAxisCells) + (off % kOffSide) + 1; }

inline OffValues off_axes(const CellValues& cells) {
    OffValues values;
    for (int i = 0; i < kOffCells; ++i) values[i] = cells[cell_of(i)];
    return values;
}

}  // namespace photoncal
