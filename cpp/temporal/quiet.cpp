#include "temporal/quiet.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "support/parallel.hpp"
#include "support/simd.hpp"

namespace photoncal {
namespace {

// The sums of a tile stay in the second-level cache while a batch passes through them.
constexpr Index kRows = 32;
constexpr Index kColumns = 512;
constexpr float kNeighbours = 8;

// One row of a pair, with a column more at either end.
struct Row {
    std::array<float, kColumns + 2> first, second;
    std::array<float, kColumns> sum, difference, sum_of_three, difference_of_three;
};

Index mirrored(Index at, Index length) { return std::min(std::abs(at), (2 * (length - 1)) - at); }

void read_padded(const Frame& frame, Index y, Index x, Index count, double pedestal, float* out) {
    const Index before = x > 0 ? 1 : 0;
    const Index after = x + count < frame.width ? 1 : 0;
    read_row(frame, mirrored(y, frame.height), x - before, count + before + after, {pedestal, 1},
             out + 1 - before);
    if (before == 0) out[0] = out[2];
    if (after == 0) out[count + 1] = out[count - 1];
}

void combine(Row& __restrict row, Index count) {
#pragma omp simd
    for (Index i = 0; i < count; ++i) {
        const float first = row.first[i] + row.first[i + 1] + row.first[i + 2];
        const float second = row.second[i] + row.second[i + 1] + row.second[i + 2];
        row.sum[i] = row.first[i + 1] + row.second[i + 1];
        row.difference[i] = row.first[i + 1] - row.second[i + 1];
        row.sum_of_three[i] = first + second;
        row.difference_of_three[i] = first - second;
    }
}

void add_row(const Row& above, const Row& row, const Row& below, Index count, QuietModel model, float* sums,
             Index plane) {
    const float limit = model.sigmas * model.sigmas * 2 * kNeighbours;
    float* __restrict const pairs = sums + (kQuietPairs * plane);
    float* __restrict const weights = sums + (kQuietWeight * plane);
    float* __restrict const noise = sums + (kQuietNoise * plane);
    float* __restrict const level = sums + (kQuietLevel * plane);
    float* __restrict const neighbours = sums + (kQuietNeighbours * plane);
#pragma omp simd
    for (Index i = 0; i < count; ++i) {
        const float sum = row.sum[i];
        const float difference = row.difference[i];
        const float light =
            (above.sum_of_three[i] + row.sum_of_three[i] + below.sum_of_three[i] - sum) / (2 * kNeighbours);
        const float change = above.difference_of_three[i] + row.difference_of_three[i] +
                             below.difference_of_three[i] - difference;
        const float line = model.variance + (model.gain * light);
        const float expected = line > model.least ? line : model.least;
        // Any pixel that is not finite makes this false.
        const bool quiet = change * change < limit * expected;
        const float ratio = model.least / expected;
        const float weight = ratio * ratio;
        const float weighted_noise = weight * difference * difference / 2;
        const float weighted_level = weight * sum / 2;
        const float weighted_light = weight * light;
        pairs[i] += quiet ? 1.0F : 0.0F;
        weights[i] += quiet ? weight : 0.0F;
        noise[i] += quiet ? weighted_noise : 0.0F;
        level[i] += quiet ? weighted_level : 0.0F;
        neighbours[i] += quiet ? weighted_light : 0.0F;
    }
}

}  // namespace

void add_quiet_pairs(float* sums, const std::vector<Frame>& frames, const QuietModel& model, int threads) {
    const Index height = frames.front().height;
    const Index width = frames.front().width;
    RowTasks(height, width, kRows * width).run(threads, [&](Index /*index*/, Index begin, Index end) {
        std::vector<Row> rows(3);
        const auto row_at = [&](Index y) -> Row& { return rows[(y + 3) % 3]; };
        for (Index x = 0; x < width; x += kColumns) {
            const Index count = std::min(kColumns, width - x);
            for (std::size_t t = 0; t + 1 < frames.size(); t += 2) {
                for (Index y = begin - 1; y <= end; ++y) {
                    Row& row = row_at(y);
                    read_padded(frames[t], y, x, count, model.pedestal, row.first.data());
                    read_padded(frames[t + 1], y, x, count, model.pedestal, row.second.data());
                    combine(row, count);
                    if (y <= begin) continue;
                    add_row(row_at(y - 2), row_at(y - 1), row, count, model, sums + ((y - 1) * width) + x,
                            height * width);
                }
            }
        }
    });
}

}  // namespace photoncal
