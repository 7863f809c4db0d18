#include "pixelwise/pixelwise.hpp"

#include <algorithm>

#include "support/parallel.hpp"

namespace photoncal {

void copy_frame(const Frame& frame, std::byte* out, int threads) {
    RowTasks(frame.height, frame.width).run(threads, [&](Index /*task*/, Index begin, Index end) {
        with_pixel_type(frame.type, [&](auto zero) {
            using T = decltype(zero);
            for (Index y = begin; y < end; ++y) {
                T* const row = reinterpret_cast<T*>(out) + (y * frame.width);
                if (frame.column_stride == sizeof(T)) {
                    std::copy_n(pixel_at<T>(frame, y, 0), frame.width, row);
                } else if (frame.column_stride == 2 * sizeof(T)) {
                    // As for a preview. A known step is vectorised.
                    const T* const in = pixel_at<T>(frame, y, 0);
                    for (Index x = 0; x < frame.width; ++x) row[x] = in[2 * x];
                } else {
                    for (Index x = 0; x < frame.width; ++x) row[x] = *pixel_at<T>(frame, y, x);
                }
            }
        });
    });
}

void to_photons(const Frame& frame, double offset, double gain, float* out, Index out_stride, int threads) {
    RowTasks(frame.height, frame.width).run(threads, [&](Index /*task*/, Index begin, Index end) {
        for (Index y = begin; y < end; ++y) {
            read_row(frame, y, 0, frame.width, {offset, 1 / gain}, out + (y * out_stride));
        }
    });
}

}  // namespace photoncal
