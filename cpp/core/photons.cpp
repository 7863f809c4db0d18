#include "core/photons.hpp"

#include <algorithm>

#include "core/parallel.hpp"

namespace photoncal {

void to_photons(const Frame& frame, double offset, double gain, float* out, Index out_stride, int threads) {
    // Less work than this is done before another thread has woken.
    constexpr Index kPixelsPerTask = Index{512} * 512;
    const Index rows = std::max<Index>(kPixelsPerTask / frame.width, 1);
    parallel_for((frame.height + rows - 1) / rows, threads, [&](Index task, int /*worker*/) {
        for (Index y = task * rows; y < std::min((task + 1) * rows, frame.height); ++y) {
            read_row(frame, y, 0, frame.width, {offset, 1 / gain}, out + (y * out_stride));
        }
    });
}

}  // namespace photoncal
