// What the fit of the spectrum is given. docs/method.md has its equations.
#pragma once

#include <array>
#include <utility>
#include <vector>

#include "fit/line.hpp"
#include "support/simd.hpp"

namespace photoncal {

// The fit uses only the cells off the axes, since offsets of rows and columns put their power along those.
constexpr int kAxisCells = static_cast<int>(kCellsPerAxis);
constexpr int kOffSide = kAxisCells - 1;
constexpr int kOffCells = kOffSide * kOffSide;
using OffValues = std::array<double, kOffCells>;

constexpr int cell_of(int off) { return (((off / kOffSide) + 1) * kAxisCells) + (off % kOffSide) + 1; }

// An amplifier's harmonics beyond the first.
constexpr int kTails = 3;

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
    double colour_at_zero;  // frequency, where no cell shows them
    std::array<double, kTails> tails_at_zero;
};

}  // namespace photoncal
