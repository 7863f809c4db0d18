// The default method's kernel: from a frame, or a pair of frames, to a small summary.
#pragma once

#include <deque>
#include <vector>

#include "patches/groups.hpp"
#include "patches/patch.hpp"
#include "patches/spectra.hpp"
#include "support/workspace_cache.hpp"

namespace photoncal {

struct FramePatches {
    std::vector<Group> groups;
    Grid grid;
    std::vector<PatchStatus> statuses;  // of each patch on the grid
    double floor, ceiling, grey_step;   // as in PixelLevels, in ADU
    double contrast, rise;              // as in SlopeSums
    Index replaced, barely_replaced;    // hot or dead pixels; those under twice the threshold
};

// Keeps its plans and buffers between calls. Several threads may call `summarise` at once, and the result
// does not depend on the number of threads.
class PatchKernel {
  public:
    // `mask` has bytes that are zero where pixels are not to be used; it and `saturation` are optional (null,
    // NaN). `for_pairs` chooses the grid that suits differences of frames.
    PatchKernel(Index height, Index width, const Frame* mask, double saturation, int threads,
                bool for_pairs = false);

    [[nodiscard]] const Grid& grid() const { return grid_; }

    // With `previous`, the noise comes from the difference of the two frames.
    FramePatches summarise(const Frame& frame, const Frame* previous);

  private:
    struct Workspace {
        Workspace(const Grid& grid, int threads) : moments(grid.size()), spectra(grid.size()) {
            for (int i = 0; i < threads; ++i) workers.emplace_back(grid.window_rows);
        }
        std::vector<PatchMoments> moments;
        std::vector<Spectrum> spectra;
        std::deque<PatchSpectra> workers;
    };

    Index height_, width_;
    Grid grid_;
    double saturation_;
    int threads_;
    std::vector<PatchStatus> masked_;
    WorkspaceCache<Workspace> workspaces_;
};

}  // namespace photoncal
