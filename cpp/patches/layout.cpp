#include "patches/layout.hpp"

#include <algorithm>
#include <stdexcept>

#include "patches/fine.hpp"
#include "patches/spectra.hpp"

namespace photoncal {
namespace {

bool touches_mask(const Frame& mask, const Grid& grid, Index patch) {
    const Index top = grid.y(patch / grid.columns);
    const Index left = grid.x(patch % grid.columns);
    for (Index y = top; y < top + grid.window_rows; ++y) {
        for (Index x = left; x < left + grid.side; ++x) {
            if (*pixel_at<std::uint8_t>(mask, y, x) == 0) return true;
        }
    }
    return false;
}

template <class Spacings>
Layout lay(Index height, Index width, Index side, const Frame* mask, const Spacings& spacings) {
    if (std::min(height, width) < kFineSide) throw std::invalid_argument("the frame is smaller than a patch");
    if (mask != nullptr && (mask->height != height || mask->width != width))
        throw std::invalid_argument("the mask has another shape");
    const Index rows = std::min(height, side);
    const Index down = height - rows;
    const Index across = width - side;
    Layout layout;
    if (across < 0) return layout;
    for (const auto [y_spacing, x_spacing, enough] : spacings) {
        const Grid& grid = layout.grid = {y_spacing,
                                          x_spacing,
                                          (down / y_spacing) + 1,
                                          (across / x_spacing) + 1,
                                          down % y_spacing / 2,
                                          across % x_spacing / 2,
                                          rows,
                                          side};
        layout.masked.assign(grid.size(), PatchStatus::kKept);
        for (Index i = 0; mask != nullptr && i < grid.size(); ++i) {
            if (touches_mask(*mask, grid, i)) layout.masked[i] = PatchStatus::kMissing;
        }
        if (std::count(layout.masked.begin(), layout.masked.end(), PatchStatus::kKept) >= enough) break;
    }
    return layout;
}

double overlap_of(const Grid& grid) {
    const Window window(kPatchSide);
    const auto along = [&](Index spacing, Index patches) {
        double shared = 0;
        double own = 0;
        for (Index i = 0; i < kPatchSide; ++i) {
            own += window.w2[i] * window.w2[i];
            if (patches > 1 && i >= spacing) shared += window.w2[i] * window.w2[i - spacing];
        }
        return 1 + (2 * shared / own);
    };
    return along(grid.y_spacing, grid.rows) * along(grid.x_spacing, grid.columns);
}

}  // namespace

std::vector<float> gains_of(const Grid& grid, const std::vector<double>& column_gains) {
    const Window window(kPatchSide);
    std::vector<float> gains(grid.columns);
    for (Index column = 0; column < grid.columns; ++column) {
        for (Index x = 0; x < grid.side; ++x) {
            const float weight = grid.side == kFineSide ? 1.0F / kFineSide : window.w2[x];
            gains[column] += weight * static_cast<float>(column_gains[grid.x(column) + x]);
        }
    }
    return gains;
}

Layout lay_large(Index height, Index width, const Frame* mask, bool sparse) {
    Layout layout =
        sparse ? lay(height, width, kPatchSide, mask, kSparse) : lay(height, width, kPatchSide, mask, kDense);
    layout.overlap = overlap_of(layout.grid);
    return layout;
}

Layout lay_fine(Index height, Index width, const Frame* mask, bool sparse) {
    Layout layout = sparse ? lay(height, width, kFineSide, mask, kFineSparse)
                           : lay(height, width, kFineSide, mask, kFineDense);
    layout.overlap = fine_overlap(layout.grid);
    return layout;
}

}  // namespace photoncal
