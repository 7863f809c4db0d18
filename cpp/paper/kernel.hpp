// The published method's measurements: mean and out-of-band power of each tile and of the whole frame.
#pragma once

#include <memory>
#include <vector>

#include "paper/band.hpp"
#include "support/workspace_cache.hpp"

namespace photoncal {

// In ADU and ADU squared.
struct RegionStatistics {
    double mean;
    double noise;   // the mean power in the band
    double spread;  // the variance of the pixels, signal included
};

// The extreme value, the one next to it, and how many pixels have each.
struct HistogramEnd {
    double last, previous;
    Index last_count, previous_count;
};

struct TileStatistics {
    std::vector<RegionStatistics> regions;  // the tiles, row by row, then the whole frame
    HistogramEnd low, high;
    Index cells;
    std::vector<double> spectrum;  // of the whole frame, sampled; `cells` squared, one kx after another
};

// Plans for frames of one shape. `measure` may be called from several threads at once, and after fork.
// Its result does not depend on the number of threads.
class TileKernel {
  public:
    TileKernel(Index height, Index width, Index tiles_y, Index tiles_x, Cutoff cutoff, int threads);

    struct Box {
        Index top, left, height, width;
        std::shared_ptr<const Band> band;
    };
    // In the order of TileStatistics::regions.
    [[nodiscard]] const std::vector<Box>& boxes() const { return boxes_; }

    TileStatistics measure(const Frame& frame);

  private:
    // Buffers are filled in when first used.
    struct Workspace {
        explicit Workspace(int threads) : tiles(threads), scratch(threads) {}
        Buffer<float> whole;
        std::vector<Buffer<float>> tiles, scratch;
    };

    TileStatistics measure(const Frame& frame, Workspace& workspace) const;

    std::vector<Box> boxes_;
    Index cells_;
    int threads_;
    Index scratch_size_ = 0, tile_size_ = 0;
    WorkspaceCache<Workspace> workspaces_;
};

}  // namespace photoncal
