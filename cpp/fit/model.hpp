// What the fit of the spectrum is given. docs/method.md has its equations.
#pragma once

#include <array>
#include <utility>
#include <vector>

#include "patches/patch.hpp"
#include "support/simd.hpp"

namespace photoncal {

using CellValues = std::array<double, kCells>;
using CellFlags = std::array<bool, kCells>;

// The fit uses only the cells off the axes, since offsets of rows and columns put their power along those.
constexpr int kAxisCells = static_cast<int>(kCellsPerAxis);
constexpr int kOffSide = kAxisCells - 1;
constexpr int kOffCells = kOffSide * kOffSide;
using OffValues = std::array<double, kOffCells>;

constexpr int cell_of(int off) { return (((off / kOffSide) + 1) * kAxisCells) + (off % kOffSide) + 1; }

// An amplifier's harmonics beyond the first.
constexpr int kTails = 3;

// Keeps a divisor from being zero.
constexpr double kTiny = 1e-30;

// Their values and meanings are in priors.py.
struct SpectrumPriors {
    std::vector<std::pair<double, double>> colours, read_colours;
    double second_axis, structure_scatter, tail_scatter, slow_tail;
    double detail, jitter, min_detail_sigmas, detail_scatter, detail_limit, shared_scatter, rim, plateau;
    double cell_scatter, long_shots;
};

// What each cause adds to the cells, up to a factor. Axis 0 is y, and axis 1 is x.
struct SpectrumShapes {
    CellValues area;
    std::vector<CellValues> details;
    std::array<std::vector<CellValues>, 2> jitters;
    std::array<CellValues, 2> colours;
    std::array<std::array<CellValues, kTails>, 2> tails;
};

// The groups, and a first line through their power in `band`. Arrays have one value for each group.
struct FittedGroups {
    int count;
    int first_measured;  // a given dark level comes before it
    bool paired;
    const double* power;                                           // (groups, cells)
    const double *spread, *variance, *noise, *chance, *influence;  // the last is on the slope
    double slope, safe_slope, scatter;
    const double* band;
    const bool* peaks;
    const double* cell_covariance;  // of unit white noise in one patch
};

// w · matrix · w.
template <class Values>
PHOTONCAL_INLINE double quadratic(const Values& w, const double* matrix) {
    double sum = 0;
    for (std::size_t i = 0; i < w.size(); ++i) sum += w[i] == 0 ? 0 : w[i] * dot(w, matrix + (i * w.size()));
    return sum;
}

}  // namespace photoncal
