#include "core/temporal.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>

#include "core/parallel.hpp"
#include "core/simd.hpp"

namespace photoncal {
namespace {

// Five arrays of this many floats stay in the first-level cache while a batch passes through them, and the
// next stretch of each frame is few enough cache lines to fetch in the background.
constexpr Index kSpan = 256;
// Less work than this is done before another thread has woken.
constexpr Index kPixelsPerTask = 65536;

// Runs `task(index, first_row, end_row)` on bands that depend on the shape alone.
class Bands {
  public:
    Bands(Index height, Index width) : height_(height), rows_(std::max<Index>(kPixelsPerTask / width, 1)) {}
    [[nodiscard]] Index count() const { return (height_ + rows_ - 1) / rows_; }
    template <class Task>
    void run(int threads, const Task& task) const {
        parallel_for(count(), threads, [&](Index index, int /*worker*/) {
            task(index, index * rows_, std::min((index + 1) * rows_, height_));
        });
    }

  private:
    Index height_, rows_;
};

// One batch's sums for a stretch of a row, about its first frame so that nothing large cancels.
struct alignas(kAlignment) Span {
    std::array<float, kSpan> first, pixels, sum, square, cross;
};

PHOTONCAL_VECTORISED void add_pixels(Span& span, Index count, float level) {
    for (Index i = 0; i < count; ++i) {
        const float step = span.pixels[i] - span.first[i];
        span.sum[i] += step;
        span.square[i] += step * step;
        span.cross[i] += step * level;
    }
}

// A batch has more frames than the processor follows by itself, so each stretch would wait for memory.
PHOTONCAL_INLINE void prefetch_after(const Frame& frame, Index y, Index x) {
    constexpr Index kLine = kAlignment;
    x = x + kSpan < frame.width ? x + kSpan : 0;
    y += x == 0 ? 1 : 0;
    if (y == frame.height || frame.column_stride > Index{sizeof(double)}) return;
    const Index count = std::min(kSpan, frame.width - x);
    const std::byte* start = frame.data + (y * frame.row_stride) + (x * frame.column_stride);
    for (Index at = 0; at < count * frame.column_stride; at += kLine) __builtin_prefetch(start + at, 0, 2);
}

// The update of Chan, Golub and LeVeque for two groups.
struct Merge {
    bool fresh;
    float per_frame;   // 1 / frames in the batch
    float share;       // of the batch in all frames so far
    float weight;      // share * frames seen before
    float level_step;  // from the mean level so far to the batch's
};

PHOTONCAL_VECTORISED void merge_span(const Span& span, Index count, Merge merge, float* mean, float* square,
                                     float* cross) {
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

PHOTONCAL_VECTORISED void regress(const PixelMoments& moments, Index begin, Index end, float per_square,
                                  float shift, float per_freedom) {
#pragma omp simd
    for (Index i = begin; i < end; ++i) {
        const float cross = moments.cross != nullptr ? moments.cross[i] : 0.0F;
        const float slope = cross * per_square;
        moments.mean[i] += slope * shift;
        moments.square[i] = std::max(moments.square[i] - (slope * cross), 0.0F) * per_freedom;
    }
}

// `signal` is scratch space for the row and one more pixel at either end.
PHOTONCAL_VECTORISED void label_row(const PixelMaps& maps, Index y, BinLimits limits, float* signal,
                                    std::uint8_t* labels) {
    // A response pattern makes neighbours differ by a few percent on any sensor.
    constexpr float kPattern = 0.05F;
    const Index width = maps.width;
    const float* mean = maps.mean + (y * width);
    const float* variance = maps.variance + (y * width);
    const float* dark_mean = maps.dark_mean + (y * width);
    const float* dark_variance = maps.dark_variance + (y * width);
#pragma omp simd
    for (Index x = 0; x < width; ++x) signal[x + 1] = mean[x] - dark_mean[x];
    signal[0] = signal[2];
    signal[width + 1] = signal[width - 1];
    const float per_bin = kBins / (limits.high - limits.low);
#pragma omp simd
    for (Index x = 0; x < width; ++x) {
        const float own = signal[x + 1];
        const float near = 0.5F * (signal[x] + signal[x + 2]);
        const float higher = std::max(own, near);
        const float expected = limits.floor + (limits.slope * std::max(higher, limits.low));
        const float distance = own - near;
        const float allowed = (limits.stray * expected) + (kPattern * kPattern * near * near);
        const float place = ((distance * distance <= allowed ? near : own) - limits.low) * per_bin;
        float label = place >= 0 ? std::min<float>(place, kOutOfRange) : float{kOutOfRange};
        label = variance[x] > (limits.outlier * expected) + limits.dark_variance ? float{kOutlier} : label;
        label = dark_mean[x] < limits.dark_low ? float{kBadDark} : label;
        label = dark_mean[x] > limits.dark_high ? float{kBadDark} : label;
        label = dark_variance[x] > limits.dark_variance ? float{kBadDark} : label;
        const float constant = variance[x] == 0 ? own : std::numeric_limits<float>::infinity();
        label = constant < limits.padding ? float{kMissing} : label;
        const float any = std::abs(own) + variance[x] + dark_variance[x];
        label = any <= std::numeric_limits<float>::max() ? label : float{kMissing};
        labels[x] = static_cast<std::uint8_t>(static_cast<int>(label));
    }
}

void add(BinSums& total, const BinSums& part) {
    total.count += part.count;
    total.signal += part.signal;
    total.variance += part.variance;
    total.dark_mean += part.dark_mean;
    total.dark_variance += part.dark_variance;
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
    Bands(moments.height, moments.width).run(threads, [&](Index /*index*/, Index begin, Index end) {
        Span span{};
        for (Index y = begin; y < end; ++y) {
            for (Index x = 0; x < moments.width; x += kSpan) {
                const Index count = std::min(kSpan, moments.width - x);
                for (auto* sums : {&span.sum, &span.square, &span.cross}) std::fill_n(sums->data(), count, 0);
                prefetch_after(batch[0].frame, y, x);
                read_row(batch[0].frame, y, x, count, {batch[0].pedestal, 1}, span.first.data());
                for (auto point = batch.begin() + 1; point != batch.end(); ++point) {
                    prefetch_after(point->frame, y, x);
                    read_row(point->frame, y, x, count, {point->pedestal, 1}, span.pixels.data());
                    add_pixels(span, count, static_cast<float>(point->level - level));
                }
                const Index at = (y * moments.width) + x;
                merge_span(span, count, merge, moments.mean + at, moments.square + at,
                           moments.cross != nullptr ? moments.cross + at : nullptr);
            }
        }
    });
}

void remove_level(const PixelMoments& moments, double level_square, double shift, double freedom,
                  int threads) {
    const auto per_square = static_cast<float>(level_square > 0 ? 1 / level_square : 0);
    Bands(moments.height, moments.width).run(threads, [&](Index /*index*/, Index begin, Index end) {
        regress(moments, begin * moments.width, end * moments.width, per_square, static_cast<float>(shift),
                static_cast<float>(1 / freedom));
    });
}

std::vector<BinSums> bin_pixels(const PixelMaps& maps, const BinLimits& limits, std::uint8_t* labels,
                                int threads) {
    const Bands bands(maps.height, maps.width);
    std::vector<std::array<BinSums, kLabels>> parts(bands.count());
    bands.run(threads, [&](Index index, Index begin, Index end) {
        std::vector<float> signal(maps.width + 2);
        for (Index y = begin; y < end; ++y) {
            const Index row = y * maps.width;
            label_row(maps, y, limits, signal.data(), labels + row);
            for (Index x = 0, i = row; x < maps.width; ++x, ++i) {
                add(parts[index][labels[i]],
                    {1, signal[x + 1], maps.variance[i], maps.dark_mean[i], maps.dark_variance[i]});
            }
        }
    });
    std::vector<BinSums> totals(kLabels);
    for (const auto& part : parts) {
        for (int label = 0; label < kLabels; ++label) add(totals[label], part[label]);
    }
    return totals;
}

}  // namespace photoncal
