#include "temporal/moments.hpp"

#include <algorithm>
#include <array>

#include "support/parallel.hpp"
#include "support/simd.hpp"

namespace photoncal {
namespace {

// Five arrays of this many floats stay in the first-level cache while a batch passes through them, and the
// next stretch of each frame is few enough cache lines to fetch in the background.
constexpr Index kSpan = 256;

// One batch's sums for a stretch of a row, about its first frame so that nothing large cancels.
struct alignas(kAlignment) Span {
    std::array<float, kSpan> first, pixels, sum, square, cross;
};

// With `Peaks`, `cross` holds the highest step instead.
template <bool Peaks, class Pixel>
PHOTONCAL_INLINE void add_pixels(Span& __restrict span, Index count, float level, Pixel pixel) {
#pragma omp simd
    for (Index i = 0; i < count; ++i) {
        const float step = pixel(i) - span.first[i];
        span.sum[i] += step;
        span.square[i] += step * step;
        const float before = span.cross[i];
        const float highest = step > before ? step : before;
        span.cross[i] = Peaks ? highest : before + (step * level);
    }
}

// The usual pixels are converted on the way, and others beforehand.
template <bool Peaks>
void add_span(Span& span, const TimePoint& point, Index y, Index x, Index count, float level) {
    const Frame& frame = point.frame;
    if (frame.type == PixelType::kU16 && frame.column_stride == sizeof(std::uint16_t)) {
        const auto* const pixels = pixel_at<std::uint16_t>(frame, y, x);
        const auto pedestal = static_cast<float>(point.pedestal);
        const auto rest = static_cast<float>(point.pedestal - pedestal);
        add_pixels<Peaks>(span, count, level,
                          [=](Index i) { return static_cast<float>(pixels[i]) - pedestal - rest; });
        return;
    }
    read_row(frame, y, x, count, {point.pedestal, 1}, span.pixels.data());
    add_pixels<Peaks>(span, count, level, [&](Index i) { return span.pixels[i]; });
}

// A batch has more frames than the processor follows by itself, so each stretch would wait for memory.
PHOTONCAL_INLINE void prefetch_after(const Frame& frame, Index y, Index x) {
    constexpr Index kLine = kAlignment;
    x = x + kSpan < frame.width ? x + kSpan : 0;
    y += x == 0 ? 1 : 0;
    if (y == frame.height || frame.column_stride > Index{sizeof(double)}) return;
    const Index count = std::min(kSpan, frame.width - x);
    const std::byte* start = frame.data + (y * frame.row_stride) + (x * frame.column_stride);
    for (Index at = 0; at < count * frame.column_stride; at += kLine) prefetch(start + at);
}

// The update of Chan, Golub and LeVeque for two groups.
struct Merge {
    bool fresh;
    float per_frame;   // 1 / frames in the batch
    float share;       // of the batch in all frames so far
    float weight;      // share * frames seen before
    float level_step;  // from the mean level so far to the batch's
};

void merge_span(const Span& span, Index count, Merge merge, float* mean, float* square, float* cross) {
    if (merge.fresh) {
        std::fill_n(mean, count, 0.0F);
        std::fill_n(square, count, 0.0F);
        if (cross != nullptr) std::fill_n(cross, count, 0.0F);
    }
#pragma omp simd
    for (Index i = 0; i < count; ++i) {
        const float centre = span.sum[i] * merge.per_frame;
        const float step = span.first[i] - mean[i] + centre;
        mean[i] += step * merge.share;
        square[i] += span.square[i] - (span.sum[i] * centre) + (step * merge.weight * step);
        if (cross != nullptr) cross[i] += span.cross[i] + (step * merge.weight * merge.level_step);
    }
}

void merge_peaks(const Span& span, Index count, bool fresh, float* peak) {
    if (fresh) std::copy_n(span.first.data(), count, peak);
    for (Index i = 0; i < count; ++i) {
        const float own = span.first[i] + span.cross[i];
        const float before = peak[i];
        peak[i] = own > before ? own : before;
    }
}

void regress(const PixelMoments& moments, Index begin, Index end, float per_square, float shift,
             float per_freedom) {
#pragma omp simd
    for (Index i = begin; i < end; ++i) {
        const float cross = moments.cross != nullptr ? moments.cross[i] : 0.0F;
        const float slope = cross * per_square;
        moments.mean[i] += slope * shift;
        moments.square[i] = std::max(moments.square[i] - (slope * cross), 0.0F) * per_freedom;
    }
}

}  // namespace

void add_frames(const PixelMoments& moments, Index seen, double seen_level,
                const std::vector<TimePoint>& batch, int threads) {
    const auto size = static_cast<double>(batch.size());
    double level = 0;
    for (const TimePoint& point : batch) level += point.level / size;
    const double share = size / (size + static_cast<double>(seen));
    const Merge merge{seen == 0, static_cast<float>(1 / size), static_cast<float>(share),
                      static_cast<float>(share * static_cast<double>(seen)),
                      static_cast<float>(level - seen_level)};
    const auto add = moments.peak != nullptr ? add_span<true> : add_span<false>;
    RowTasks(moments.height, moments.width, kTemporalWork)
        .run(threads, [&](Index /*index*/, Index begin, Index end) {
            Span span{};
            for (Index y = begin; y < end; ++y) {
                for (Index x = 0; x < moments.width; x += kSpan) {
                    const Index count = std::min(kSpan, moments.width - x);
                    for (auto* sums : {&span.sum, &span.square, &span.cross})
                        std::fill_n(sums->data(), count, 0);
                    prefetch_after(batch[0].frame, y, x);
                    read_row(batch[0].frame, y, x, count, {batch[0].pedestal, 1}, span.first.data());
                    for (auto point = batch.begin() + 1; point != batch.end(); ++point) {
                        prefetch_after(point->frame, y, x);
                        add(span, *point, y, x, count, static_cast<float>(point->level - level));
                    }
                    const Index at = (y * moments.width) + x;
                    merge_span(span, count, merge, moments.mean + at, moments.square + at,
                               moments.cross != nullptr ? moments.cross + at : nullptr);
                    if (moments.peak != nullptr) merge_peaks(span, count, merge.fresh, moments.peak + at);
                }
            }
        });
}

void remove_level(const PixelMoments& moments, double level_square, double shift, double freedom,
                  int threads) {
    const auto per_square = static_cast<float>(level_square > 0 ? 1 / level_square : 0);
    RowTasks(moments.height, moments.width, kTemporalWork)
        .run(threads, [&](Index /*index*/, Index begin, Index end) {
            regress(moments, begin * moments.width, end * moments.width, per_square,
                    static_cast<float>(shift), static_cast<float>(1 / freedom));
        });
}

}  // namespace photoncal
