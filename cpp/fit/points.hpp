// A summary's groups as points of variance against mean.
#pragma once

#include <array>
#include <memory>
#include <vector>

#include "patches/summary.hpp"

namespace photoncal {

using CellValues = std::array<double, kCells>;
using CellFlags = std::array<bool, kCells>;

// Keeps a divisor from being zero.
constexpr double kTiny = 1e-30;

// What the window does to noise of unit variance, and what uneven light adds.
struct Geometry {
    std::vector<double> covariance;                   // of the cells of one patch
    double mean_variance;                             // of a patch's mean: Σw⁴
    double uneven_share, pulse_scatter, min_photons;  // as in priors.py

    [[nodiscard]] double cell_variance(Index cell) const { return covariance[cell * (kCells + 1)]; }

    // The variance of weights · cells in one patch.
    [[nodiscard]] double scatter_of(const CellValues& weights) const;
};

struct Point {
    double patches;  // the effective number of independent ones
    double mean, core_mean, peak, core_spread, spread, change, floor_share;  // as in Group
    double sorted_by_mean;  // 1 if an error in a patch's mean can move it to another group, otherwise 0
    double model_variance;  // the square of how far it may lie off the line, however many patches it has
};

// Brightness is measured from `origin` in multiples of `unit`, to keep numbers near one.
struct Points {
    Points(const PatchSummary& summary, std::shared_ptr<const Geometry> geometry);

    std::vector<Point> groups;
    std::vector<CellValues> power;  // of each
    double origin, unit = 1;
    Index differences;      // zero for a single frame
    bool anchored = false;  // the first point was given, and not measured
    std::shared_ptr<const Geometry> geometry;

    [[nodiscard]] Index size() const { return static_cast<Index>(groups.size()); }
    [[nodiscard]] Index first_measured() const { return anchored ? 1 : 0; }
    [[nodiscard]] bool paired() const { return differences > 0; }
    [[nodiscard]] double level_of(double adu) const { return (adu - origin) / unit; }

    // A group in these units, from this or another summary.
    [[nodiscard]] Point point_of(const Group& group, const PatchSummary& summary) const;

    // The squared error of a point's variance by chance, for a band whose scatter is one. It follows from
    // `model`, since the point's own variance would favour those that came out low.
    [[nodiscard]] double chance(const Point& point, double variance, double model, double slope) const;

    // With one group for each label from 0 up, and without those whose label is negative.
    [[nodiscard]] Points joined(const Index* labels) const;
    // With a given point in front: the variance at an offset and its error, in ADU².
    [[nodiscard]] Points through(double offset, double variance, double error) const;
    [[nodiscard]] Points less_certain(const double* variance) const;
};

}  // namespace photoncal
