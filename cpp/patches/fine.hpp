// The per-pixel work of the fine scale: moments and a cosine spectrum for each patch of 8 × 8 pixels.
#pragma once

#include "patches/exposure.hpp"
#include "patches/patch.hpp"
#include "support/line_sums.hpp"
#include "support/simd.hpp"

namespace photoncal {

// The orthonormal DCT-II, by pixel and then by frequency. It has as many frequencies as a spectrum has cells,
// so both scales share one summary and one fit. At this size a product of matrices is quicker than a plan.
using Cosines = std::array<std::array<float, kFineSide>, kFineSide>;
const Cosines& fine_cosines();

// Weights for the mean of the cells off the axes whose index has a length from `inner` up to `outer`.
struct Ring {
    constexpr Ring(float inner, float outer, bool axes = false) {
        for (Index cell = 0; cell < kCells; ++cell) {
            const Index y = cell / kCellsPerAxis;
            const Index x = cell % kCellsPerAxis;
            const auto square = static_cast<float>((y * y) + (x * x));
            cells += weights[cell] =
                (axes || (y > 0 && x > 0)) && square >= inner * inner && square < outer * outer ? 1 : 0;
        }
        for (float& weight : weights) weight /= cells;
    }
    Spectrum weights{};
    float cells = 0;
};
constexpr Ring kLowRing(1, kFineRings[0], true);
constexpr Ring kMiddleRing(kFineRings[0], kFineRings[1]);
constexpr Ring kOuterRing(kFineRings[2], 2 * kCellsPerAxis);

// By which factor the variance of an average grows, as the grid's patches share pixels.
double fine_overlap(const Grid& grid);
// Likewise for the slope of this `rough_line`. It is less where neighbours differ in brightness.
double fine_overlap_in_slope(const Grid& grid, const std::vector<PatchMoments>& moments,
                             const std::vector<PatchStatus>& statuses, const LineSums& line, Units units);

// Writes one row of the grid to its places in arrays that cover the grid.
void measure_fine(const Exposure& exposure, const Grid& grid, Index row, Buffer<float>& scratch,
                  PatchMoments* moments, Spectrum* spectra);

}  // namespace photoncal
