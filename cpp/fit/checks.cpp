#include "fit/checks.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "support/simd.hpp"

namespace photoncal {

CellFlags peaks_of(const LineFit& line, double least, double sigmas) {
    // Mirrored at either end.
    constexpr std::array<Index, kCellsPerAxis> kIn{1, 0, 0, 1, 2, 3, 4, 5};
    constexpr std::array<Index, kCellsPerAxis> kOut{2, 3, 4, 5, 6, 7, 7, 5};
    const PooledSpectrum spectrum = line.spectrum();
    const auto at = [&](Index y, Index x) { return spectrum.level[(y * kCellsPerAxis) + x]; };
    CellFlags peaks{};
    for (Index y = 1; y < kCellsPerAxis; ++y) {
        for (Index x = 1; x < kCellsPerAxis; ++x) {
            const Index cell = (y * kCellsPerAxis) + x;
            const double around =
                std::min(std::max(at(kIn[y], x), at(kOut[y], x)), std::max(at(y, kIn[x]), at(y, kOut[x])));
            const double error = std::sqrt(line.points->geometry->cell_variance(cell) / spectrum.patches);
            peaks[cell] = at(y, x) > around * (least + (sigmas * error));
        }
    }
    return peaks;
}

Bend bend_of(const LineFit& line, double top) {
    const std::vector<Point>& groups = line.points->groups;
    const FurtherTerm square = line.further_term(line.squared_signal(line.level, line.slope));
    double highest = -std::numeric_limits<double>::infinity();
    for (const Point& point : groups) highest = std::max(highest, point.peak);
    Bend bend{square.size, square.information, square.reduced_chi2, 0, 0};
    for (std::size_t g = 0; g < groups.size(); ++g) {
        if (!(groups[g].peak > top * highest)) continue;
        const double model = line.model[g] + (square.size * square.rest[g]);
        bend.shortfall += line.weight[g] * model * (model - line.variance[g]);
        bend.shortfall_information += line.weight[g] * model * model;
    }
    return bend;
}

SlopeVariance slope_variance_of(const LineFit& line) {
    SlopeVariance parts{};
    for (Index g = 0; g < line.points->size(); ++g) {
        const double square = line.influence[g] * line.influence[g];
        parts.chance += square * line.chance[g];
        (g < line.points->first_measured() ? parts.anchor : parts.off_line) +=
            square * line.points->groups[g].model_variance;
    }
    return parts;
}

Counts counts_of(const Points& points, const CellValues& band, double step, double zero, double least,
                 double sigmas) {
    const Geometry& geometry = *points.geometry;
    const double scatter = geometry.scatter_of(band);
    const double per_step = points.unit / step;
    Counts counts;
    for (Index g = 0; g < points.size(); ++g) {
        const Point& point = points.groups[g];
        const double photons = (point.mean - points.level_of(zero)) * per_step;
        const double variance = dot(band, points.power[g].data()) * per_step * per_step;
        const double structure = std::max((point.core_spread * per_step * per_step) - photons, 0.0);
        const double squared =
            (photons * (photons + geometry.min_photons)) + (geometry.uneven_share * structure) + 1e-6;
        const double chance = scatter * squared / point.patches;
        if (photons < 0 || (least * photons) - variance > sigmas * std::sqrt(chance)) return {};
        counts.photons.push_back(photons);
        counts.variance.push_back(variance);
        counts.chance.push_back(chance);
    }
    return counts;
}

}  // namespace photoncal
