#include "core/copy.hpp"

#include <algorithm>

#include "core/parallel.hpp"

namespace photoncal {

void copy_frame(const Frame& frame, std::byte* out, int threads) {
    // Less work than this is done before another thread has woken.
    constexpr Index kPixelsPerTask = Index{512} * 512;
    const Index rows = std::max<Index>(kPixelsPerTask / frame.width, 1);
    parallel_for((frame.height + rows - 1) / rows, threads, [&](Index task, int /*worker*/) {
        with_pixel_type(frame.type, [&](auto zero) {
            using T = decltype(zero);
            for (Index y = task * rows; y < std::min((task + 1) * rows, frame.height); ++y) {
                T* const row = reinterpret_cast<T*>(out) + (y * frame.width);
                if (frame.column_stride == sizeof(T)) {
                    std::copy_n(pixel_at<T>(frame, y, 0), frame.width, row);
                } else {
                    for (Index x = 0; x < frame.width; ++x) row[x] = *pixel_at<T>(frame, y, x);
                }
            }
        });
    });
}

}  // namespace photoncal
