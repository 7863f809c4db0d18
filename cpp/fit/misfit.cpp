#include "fit/misfit.hpp"

#include <algorithm>
#include <cmath>

#include "fit/checks.hpp"

namespace photoncal {
namespace {

// A cell's excess lowers its weight only beyond this many standard errors. Chance must not, or g is biased.
constexpr double kExcessSigmas = 2;
// At this many times the noise, more detail in a cell says no more about the next one out.
constexpr double kMaxRimExcess = 5;
// However strong the colour, a cell is expected to hold this share of the band's noise.
constexpr double kMinCellNoise = 0.3;

// How alike two cells' stray detail is. It falls by e over two cells.
const std::array<OffValues, kOffCells> kKinship = [] {
    std::array<OffValues, kOffCells> kinship{};
    for (int i = 0; i < kOffCells; ++i) {
        for (int j = 0; j < kOffCells; ++j) {
            const int down = (i / kOffSide) - (j / kOffSide);
            kinship[i][j] = std::exp(-std::hypot(down, (i % kOffSide) - (j % kOffSide)) / 2);
        }
    }
    return kinship;
}();

OffValues stray_detail(const SpectrumPriors& priors, const OffValues& detail) {
    OffValues stray;
    for (int i = 0; i < kOffCells; ++i) {
        const double inner =
            std::max(detail[i < kOffSide ? i : i - kOffSide], detail[i % kOffSide == 0 ? i : i - 1]);
        stray[i] = (priors.detail_scatter * detail[i] * (1 + (detail[i] / priors.detail_limit))) +
                   (priors.rim * std::min(inner, kMaxRimExcess));
    }
    return stray;
}

}  // namespace

Misfit misfit_of(const SpectrumPriors& priors, const SpectrumShapes& shapes, const LineFit& line,
                 const CellFlags& peaks, const OffValues& gain, const CellValues& level,
                 std::array<double, 2> colours, int axis) {
    const double error =
        std::sqrt(slope_variance_of(line).chance / line.scatter) / std::abs(line.safe_slope());
    const double white = 1 - (colours[0] * dot(shapes.colours[0], line.band.data())) -
                         (colours[1] * dot(shapes.colours[1], line.band.data()));
    const double colour = std::abs(colours[axis]);
    const double tail =
        (priors.tail_scatter + (priors.slow_tail * colour)) * std::min(colour, std::abs(white));

    constexpr std::size_t kSize = std::size_t{kOffCells} * kOffCells;
    Misfit misfit{std::vector<double>(kSize), std::vector<double>(kSize), {}, {}};
    for (int t = 0; t < kTails; ++t) misfit.tails_at_zero[t] = tail * shapes.tails_at_zero[t];
    OffValues noise;
    OffValues detail;
    OffValues in_peaks;
    for (int i = 0; i < kOffCells; ++i) {
        const std::ptrdiff_t cell = cell_of(i);
        const double tint = (colours[0] * shapes.colours[0][cell]) + (colours[1] * shapes.colours[1][cell]);
        const double expected = std::max(white + tint, kMinCellNoise);
        noise[i] = peaks[cell] ? std::max(expected, level[cell]) : expected;
        const double chance = error * noise[i] * std::sqrt(line.points->geometry->cell_variance(cell));
        const double excess =
            gain[i] - (expected * line.slope / line.safe_slope()) - (kExcessSigmas * chance);
        in_peaks[i] = peaks[cell] ? excess : 0;
        detail[i] = std::max(excess - in_peaks[i], 0.0);
        for (int t = 0; t < kTails; ++t) misfit.tails[t][i] = tail * shapes.tails[axis][t][cell];
    }
    const OffValues stray = stray_detail(priors, detail);
    for (std::ptrdiff_t i = 0; i < kOffCells; ++i) {
        const double* const chance = line.points->geometry->covariance.data() +
                                     (std::ptrdiff_t{kCells} * cell_of(static_cast<int>(i)));
        double* const of_detail = misfit.stray.data() + (i * kOffCells);
        double* const total = misfit.covariance.data() + (i * kOffCells);
        for (int j = 0; j < kOffCells; j += kOffSide) std::copy_n(chance + cell_of(j), kOffSide, total + j);
        const double own_chance = error * error * noise[i];
        const double shared = priors.shared_scatter * stray[i];
#pragma omp simd
        for (int j = 0; j < kOffCells; ++j) {
            of_detail[j] = shared * kKinship[i][j] * stray[j];
            total[j] = (total[j] * own_chance * noise[j]) + of_detail[j];
            for (const OffValues& each : misfit.tails) total[j] += each[i] * each[j];
        }
        of_detail[i] += stray[i] * stray[i];
        total[i] +=
            (stray[i] * stray[i]) + std::pow(priors.cell_scatter * noise[i], 2) + (in_peaks[i] * in_peaks[i]);
    }
    return misfit;
}

}  // namespace photoncal
