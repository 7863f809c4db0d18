#include "temporal/quiet.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>

#include "support/parallel.hpp"
#include "support/simd.hpp"

namespace photoncal {
namespace {

// A tile's rows stay in the first-level cache, and its sums in the second, while a batch passes through.
constexpr Index kRows = 16;
constexpr Index kColumns = 512;
constexpr float kNeighbours = 8;

// A tile's columns, and one more at either end. The rest keeps lines aligned, and on different cache sets.
struct alignas(kAlignment) Line : std::array<float, kColumns + 16> {};
struct Pair {
    Line sum, difference;
};
using Sums = std::array<Line, kQuietPlanes>;

Index mirrored(Index at, Index length) { return std::min(std::abs(at), (2 * (length - 1)) - at); }

template <class First, class Second>
PHOTONCAL_INLINE void combine(Index count, First first, Second second, float pedestals, float* __restrict sum,
                              float* __restrict difference) {
#pragma omp simd
    for (Index i = 0; i < count; ++i) {
        const float one = first(i);
        const float other = second(i);
        sum[i] = one + other - pedestals;
        difference[i] = one - other;
    }
}

// The usual pixels are converted on the way, and others beforehand.
void read_pair(const Frame* frames, Index y, Index x, Index count, double pedestal, Pair& spare, Pair& out) {
    const Index start = std::max<Index>(x - 1, 0);
    const Index length = std::min(x + count + 1, frames->width) - start;
    float* const sum = out.sum.data() + (x == 0 ? 1 : 0);
    float* const difference = out.difference.data() + (x == 0 ? 1 : 0);
    const auto is_usual = [](const Frame& frame) {
        return frame.type == PixelType::kU16 && frame.column_stride == sizeof(std::uint16_t);
    };
    if (is_usual(frames[0]) && is_usual(frames[1])) {
        const auto* const first = pixel_at<std::uint16_t>(frames[0], y, start);
        const auto* const second = pixel_at<std::uint16_t>(frames[1], y, start);
        combine(
            length, [=](Index i) { return static_cast<float>(first[i]); },
            [=](Index i) { return static_cast<float>(second[i]); }, static_cast<float>(2 * pedestal), sum,
            difference);
    } else {
        read_row(frames[0], y, start, length, {pedestal, 1}, spare.sum.data());
        read_row(frames[1], y, start, length, {pedestal, 1}, spare.difference.data());
        combine(
            length, [&](Index i) { return spare.sum[i]; }, [&](Index i) { return spare.difference[i]; }, 0,
            sum, difference);
    }
    for (Line* line : {&out.sum, &out.difference}) {
        if (x == 0) (*line)[0] = (*line)[2];
        if (x + count == frames->width) (*line)[count + 1] = (*line)[count - 1];
    }
}

void add_down(const Pair& above, const Pair& row, const Pair& below, Index count, Pair& __restrict three) {
#pragma omp simd
    for (Index i = 0; i < count; ++i) {
        three.sum[i] = above.sum[i] + row.sum[i] + below.sum[i];
        three.difference[i] = above.difference[i] + row.difference[i] + below.difference[i];
    }
}

// By its bits, since NaN times zero is not zero.
PHOTONCAL_INLINE float masked(float term, std::uint32_t mask) {
    std::uint32_t bits = 0;
    std::memcpy(&bits, &term, sizeof bits);
    bits &= mask;
    std::memcpy(&term, &bits, sizeof term);
    return term;
}

// `three` has the sums of each pixel with those above and below it.
// Clang does not vectorise a loop that reads three consecutive items, so the middle one is added again.
void add_row(const Pair& above, const Pair& row, const Pair& below, const Pair& three, Index count,
             QuietModel model, Sums& __restrict sums) {
    const float limit = model.sigmas * model.sigmas * 2 * kNeighbours;
    const float gain = model.gain;
    const float variance = model.variance;
    const float least = model.least;
#pragma omp simd
    for (Index i = 0; i < count; ++i) {
        const float sum = row.sum[i + 1];
        const float difference = row.difference[i + 1];
        const float light =
            (three.sum[i] + three.sum[i + 2] + above.sum[i + 1] + below.sum[i + 1]) * (0.5F / kNeighbours);
        const float change = three.difference[i] + three.difference[i + 2] + above.difference[i + 1] +
                             below.difference[i + 1] + (0 * difference);
        const float line = variance + (gain * light);
        const float expected = line > least ? line : least;
        const float ratio = least / expected;
        // If any of the nine pixels is not finite, neither is `change`, and this is zero.
        const std::uint32_t quiet = change * change < limit * expected ? ~0U : 0U;
        const float weight = ratio * ratio;
        sums[kQuietWeight][i] += masked(weight, quiet);
        sums[kQuietNoise][i] += masked(0.5F * weight * difference * difference, quiet);
        sums[kQuietLevel][i] += masked(0.5F * weight * sum, quiet);
        sums[kQuietNeighbours][i] += masked(weight * light, quiet);
    }
}

// A tile's rows are too short for the processor to fetch the next by itself.
void prefetch_row(const Frame& frame, Index y, Index x, Index count) {
    if (frame.column_stride > Index{sizeof(double)}) return;
    const std::byte* start = frame.data + (y * frame.row_stride) + (x * frame.column_stride);
    for (Index at = 0; at < count * frame.column_stride; at += Index{kAlignment}) prefetch(start + at);
}

struct Tile {
    std::array<Pair, 3> rows;
    Pair spare;
    std::array<Sums, kRows> sums;

    Pair& row_at(Index y) { return rows[(y + 3) % 3]; }

    // `next` is the pair to come.
    void add_pair(const Frame* pair, const Frame* next, std::pair<Index, Index> own, Index x, Index count,
                  const QuietModel& model) {
        for (Index y = own.first - 1; y <= own.second; ++y) {
            const Index source = mirrored(y, pair->height);
            read_pair(pair, source, x, count, model.pedestal, spare, row_at(y));
            prefetch_row(next[0], source, x, count);
            prefetch_row(next[1], source, x, count);
            if (y <= own.first) continue;
            add_down(row_at(y - 2), row_at(y - 1), row_at(y), count + 2, spare);
            add_row(row_at(y - 2), row_at(y - 1), row_at(y), spare, count, model, sums[y - 1 - own.first]);
        }
    }
};

}  // namespace

void add_quiet_pairs(float* sums, const std::vector<Frame>& frames, const QuietModel& model, int threads) {
    const Index height = frames.front().height;
    const Index width = frames.front().width;
    const RowTasks tasks(height, width, kRows * width);
    std::vector<Tile> tiles(std::clamp<Index>(threads, 1, tasks.count()));
    parallel_for(tasks.count(), static_cast<int>(tiles.size()), [&](Index task, int worker) {
        Tile& tile = tiles[worker];
        const auto [begin, end] = tasks.of(task);
        for (Index x = 0; x < width; x += kColumns) {
            const Index count = std::min(kColumns, width - x);
            for (Index at = 0; at < (end - begin) * kQuietPlanes; ++at) {
                const Index y = at / kQuietPlanes;
                const Index plane = at % kQuietPlanes;
                std::copy_n(sums + (((plane * height) + begin + y) * width) + x, count,
                            tile.sums[y][plane].data());
            }
            for (std::size_t t = 0; t + 1 < frames.size(); t += 2)
                tile.add_pair(&frames[t], &frames[t + 3 < frames.size() ? t + 2 : t], {begin, end}, x, count,
                              model);
            for (Index at = 0; at < (end - begin) * kQuietPlanes; ++at) {
                const Index y = at / kQuietPlanes;
                const Index plane = at % kQuietPlanes;
                std::copy_n(tile.sums[y][plane].data(), count,
                            sums + (((plane * height) + begin + y) * width) + x);
            }
        }
    });
}

}  // namespace photoncal
