#include "fit/misfit.hpp"

#include <algorithm>
#include <cmath>

namespace photoncal {
namespace {

// Of the stray detail in two cells. Half of its variance is a cell's own, and the rest is shared over a
// distance of about two cells.
const std::array<OffValues, kOffCells> kStrayCovariance = [] {
    std::array<OffValues, kOffCells> covariance{};
    for (int i = 0; i < kOffCells; ++i) {
        for (int j = 0; j < kOffCells; ++j) {
            const int down = (i / kOffSide) - (j / kOffSide);
            covariance[i][j] = std::exp(-std::hypot(down, (i % kOffSide) - (j % kOffSide)) / 2);
        }
        covariance[i][i] += 1;
    }
    return covariance;
}();

// It grows faster than the detail itself, so that cells with much detail get next to no weight.
OffValues stray_sd(const OffValues& detail, const SpectrumPriors& priors) {
    OffValues sd;
    for (int i = 0; i < kOffCells; ++i) {
        const double inner =
            std::max(detail[i < kOffSide ? i : i - kOffSide], detail[i % kOffSide == 0 ? i : i - 1]);
        sd[i] = (priors.stray_share * detail[i] * (1 + (detail[i] / priors.stray_limit))) +
                (priors.rim_share * std::min(inner, priors.rim_limit));
    }
    return sd;
}

// Detail in dim points lowers the slopes, and so hides as much again in the bright ones. Phase contrast has
// it at both ends.
OffValues hidden_detail(const LineFit& line, const OffValues& noise, const SpectrumPriors& priors) {
    OffValues hidden{};
    for (Index g = line.first_measured(); g < line.size(); ++g) {
        const Point& point = line.points[g];
        const double lever = -influence(line.sums, point) / slope_scale(line.sums);
        if (lever <= 0 ||
            line.structure(point.spread, point.variance) < priors.min_structure * point.variance)
            continue;
        for (int i = 0; i < kOffCells; ++i)
            hidden[i] += 2 * lever * (line.power[g][cell_of(i)] - (noise[i] * point.variance));
    }
    return hidden;
}

}  // namespace

Misfit misfit_of(const LineFit& line, const OffValues& gain, const OffValues& noise, const Geometry& geometry,
                 const SpectrumPriors& priors) {
    const double scale = slope_scale(line.sums);
    double slope_variance = 0;
    for (const Point& point : line.points)
        slope_variance += squared(influence(line.sums, point)) * point.sampling_variance;
    const double error = std::sqrt(slope_variance / line.band.relative_variance) / scale;

    const OffValues hidden = hidden_detail(line, noise, priors);
    OffValues power, detail, in_peak;
    for (int i = 0; i < kOffCells; ++i) {
        const int cell = cell_of(i);
        const bool peak = line.peaks[cell] > 0;
        power[i] = peak ? std::max(noise[i], line.mean_spectrum.power[cell]) : noise[i];
        const double sd = error * std::abs(power[i]) * std::sqrt(geometry.covariance[cell][cell]);
        // Detail in the dimmer regions can turn a cell's slope negative, which no noise does.
        const double apart =
            std::max(gain[i] + hidden[i] - (noise[i] * std::abs(line.sums.slope()) / scale), -gain[i]);
        const double excess = std::max(apart - (priors.excess_sigmas * sd), 0.0);
        in_peak[i] = peak ? excess : 0;
        detail[i] = peak ? 0 : excess;
    }
    const OffValues stray = stray_sd(detail, priors);

    constexpr std::size_t kSize = std::size_t{kOffCells} * kOffCells;
    Misfit misfit{std::vector<double>(kSize), std::vector<double>(kSize)};
    for (std::ptrdiff_t i = 0; i < kOffCells; ++i) {
        const double* const of_sampling = geometry.covariance[cell_of(static_cast<int>(i))].data();
        double* const of_detail = misfit.stray.data() + (i * kOffCells);
        double* const total = misfit.covariance.data() + (i * kOffCells);
        for (int j = 0; j < kOffCells; j += kOffSide)
            std::copy_n(of_sampling + cell_of(j), kOffSide, total + j);
        const double factor = squared(error) * power[i];
#pragma omp simd
        for (int j = 0; j < kOffCells; ++j) {
            of_detail[j] = stray[i] * kStrayCovariance[i][j] * stray[j];
            total[j] = (total[j] * factor * power[j]) + of_detail[j];
        }
        total[i] += squared(priors.cell_sd * power[i]) + squared(in_peak[i]) + kTiny;
    }
    return misfit;
}

}  // namespace photoncal
