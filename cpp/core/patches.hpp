// The default method's kernel: from a frame, or a pair of frames, to a small summary.
#pragma once

#include <atomic>
#include <vector>

#include "core/groups.hpp"
#include "core/patch.hpp"

namespace photoncal {

struct PatchSummary {
    std::vector<Group> groups;
    std::vector<Fate> fates;      // of each patch on the grid
    double floor, step, ceiling;  // as in Limits, in ADU
    Index mended, faint;          // spikes, and how many of them were faint
};

// Keeps its plans and buffers between calls. Several threads may call `summarise` at once, and the result
// does not depend on the number of threads.
class PatchKernel {
  public:
    // `mask` has bytes that are zero where pixels are not to be used; it and `saturation` are optional (null,
    // NaN). `for_pairs` chooses the grid that suits differences of frames.
    PatchKernel(Index height, Index width, const Frame* mask, double saturation, int threads,
                bool for_pairs = false);
    ~PatchKernel();
    PatchKernel(const PatchKernel&) = delete;
    PatchKernel& operator=(const PatchKernel&) = delete;
    PatchKernel(PatchKernel&&) = delete;
    PatchKernel& operator=(PatchKernel&&) = delete;

    [[nodiscard]] const Grid& grid() const { return grid_; }

    // With `previous`, the noise comes from the difference of the two frames.
    PatchSummary summarise(const Frame& frame, const Frame* previous);

  private:
    struct Workspace;

    Index height_, width_;
    Grid grid_;
    double saturation_;
    int threads_;
    std::vector<Fate> masked_;
    // Borrowed for a call, not locked, so that no thread waits and a fork in mid-call leaves no lock held.
    std::atomic<Workspace*> spare_{nullptr};
};

}  // namespace photoncal
