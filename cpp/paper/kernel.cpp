#include "paper/kernel.hpp"

#include <algorithm>
#include <map>
#include <numeric>
#include <stdexcept>
#include <utility>

#include "support/parallel.hpp"
#include "support/platform.hpp"

namespace photoncal {
namespace {

// Enough to show where the signal ends, at the price of one more transform each.
constexpr Index kProfileCells = 16;
// Tens of microseconds of work: much more than handing it out, and little to wait for at the end.
constexpr Index kPixelsPerTask = 32'768;

// The first pass writes to every pair of columns in turn, which with small pages misses the TLB each time.
float* grown(Buffer<float>& buffer, Index size) {
    if (buffer.empty()) {
        buffer.reserve(size);
        prefer_huge_pages(buffer.data(), size * sizeof(float));
        buffer.resize(size);
    }
    return buffer.data();
}

Frame cropped(const Frame& frame, const TileKernel::Box& box) {
    const std::byte* const corner =
        frame.data + (box.top * frame.row_stride) + (box.left * frame.column_stride);
    return {corner, frame.type, box.height, box.width, frame.row_stride, frame.column_stride};
}

RegionStatistics in_adu(const Frame& image, Units units, PixelSums sums, double power) {
    const auto pixels = static_cast<double>(image.height * image.width);
    const double mean = sums.sum / pixels;
    const double square = units.scale * units.scale;
    return {units.pedestal + (mean / units.scale), power / square,
            ((sums.squares / pixels) - (mean * mean)) / square};
}

HistogramEnd in_adu(const Tail& tail, double sign, Units units) {
    return {units.pedestal + (sign * tail.last / units.scale),
            units.pedestal + (sign * tail.previous / units.scale), tail.last_count, tail.previous_count};
}

RegionStatistics measure_tile(const Frame& tile, const Band& band, float* columns, float* scratch) {
    const Units units = choose_units(tile);
    const PixelSums sums = band.transform_rows(tile, units, 0, band.groups(), columns, scratch, nullptr);
    return in_adu(tile, units, sums, band.power(columns, 0, band.pairs(), scratch));
}

// Cuts `count` items of `pixels` each into tasks. The cuts fix the order of the sums, so they must not
// depend on the number of threads.
struct Split {
    Split(Index count, Index pixels) : count(count), size(round_up((kPixelsPerTask / pixels) + 1, 4)) {}
    [[nodiscard]] Index tasks() const { return round_up(count, size) / size; }
    [[nodiscard]] Index begin(Index task) const { return std::min(task * size, count); }
    Index count, size;
};

}  // namespace

TileKernel::TileKernel(Index height, Index width, Index tiles_y, Index tiles_x, Cutoff cutoff, int threads)
    : cells_(std::min({kProfileCells, height, width / 2})), threads_(threads) {
    if (tiles_y < 1 || tiles_y > height || tiles_x < 1 || tiles_x > width || threads < 1) {
        throw std::invalid_argument("every tile needs a pixel, and the work a thread");
    }
    std::map<Index, std::shared_ptr<const Dct>> dcts;
    std::map<std::pair<Index, Index>, std::shared_ptr<const Band>> bands;
    const auto dct = [&](Index length) {
        if (!dcts[length]) dcts[length] = std::make_shared<Dct>(length);
        return dcts[length];
    };
    const auto add = [&](Index top, Index left, Index bottom, Index right) {
        auto& band = bands[{bottom - top, right - left}];
        if (!band) band = std::make_shared<Band>(dct(bottom - top), dct(right - left), cutoff);
        boxes_.push_back({top, left, bottom - top, right - left, band});
        scratch_size_ = std::max(scratch_size_, band->scratch_size());
    };
    for (Index y = 0; y < tiles_y; ++y) {
        for (Index x = 0; x < tiles_x; ++x) {
            add(y * height / tiles_y, x * width / tiles_x, (y + 1) * height / tiles_y,
                (x + 1) * width / tiles_x);
            tile_size_ = std::max(tile_size_, boxes_.back().band->columns_size());
        }
    }
    add(0, 0, height, width);
}

TileStatistics TileKernel::measure(const Frame& frame) {
    if (frame.height != boxes_.back().height || frame.width != boxes_.back().width) {
        throw std::invalid_argument("the frame does not have the planned shape");
    }
    std::unique_ptr<Workspace> workspace = workspaces_.take(threads_);
    TileStatistics statistics = measure(frame, *workspace);
    workspaces_.keep(std::move(workspace));
    return statistics;
}

// A tile is one task, so that its columns are still in that core's cache for the second pass. The whole
// frame is shared out in small tasks, which also fill the gaps between the tiles.
TileStatistics TileKernel::measure(const Frame& frame, Workspace& workspace) const {
    const Band& whole = *boxes_.back().band;
    const Units units = choose_units(frame);
    float* const columns = grown(workspace.whole, whole.columns_size());
    const auto scratch = [&](int worker) { return grown(workspace.scratch[worker], scratch_size_); };
    TileStatistics result{
        std::vector<RegionStatistics>(boxes_.size()), {}, {}, cells_, std::vector<double>(cells_ * cells_)};

    const Index tiles = boxes_.size() > 2 ? static_cast<Index>(boxes_.size()) - 1 : 0;
    const Split rows(whole.groups(), Band::kGroup * frame.width);
    std::vector<PixelSums> sums(rows.tasks());
    std::vector<Tails> tails(rows.tasks());
    parallel_for(tiles + rows.tasks(), threads_, [&](Index task, int worker) {
        if (task < tiles) {
            // By tile or by worker, whichever are fewer: together the buffers are no larger than the frame.
            float* const own = grown(workspace.tiles[tiles < threads_ ? task : worker], tile_size_);
            const Box& box = boxes_[task];
            result.regions[task] = measure_tile(cropped(frame, box), *box.band, own, scratch(worker));
        } else {
            const Index i = task - tiles;
            Tails own;
            sums[i] = whole.transform_rows(frame, units, rows.begin(i), rows.begin(i + 1), columns,
                                           scratch(worker), &own);
            tails[i] = own;
        }
    });

    const Split pairs(whole.pairs(), 2 * frame.height);
    std::vector<double> powers(pairs.tasks());
    parallel_for(pairs.tasks() + cells_, threads_, [&](Index task, int worker) {
        if (task < pairs.tasks()) {
            powers[task] = whole.power(columns, pairs.begin(task), pairs.begin(task + 1), scratch(worker));
        } else {
            const Index cell = task - pairs.tasks();
            const Index middle = ((2 * cell) + 1) * (frame.width / 2) / (2 * cells_);
            whole.profile(columns, middle, cells_, &result.spectrum[cell * cells_], scratch(worker));
        }
    });

    PixelSums all;
    Tails ends;
    for (Index i = 0; i < rows.tasks(); ++i) {
        all = {all.sum + sums[i].sum, all.squares + sums[i].squares};
        ends.low.add(tails[i].low);
        ends.high.add(tails[i].high);
    }
    result.regions.back() = in_adu(frame, units, all, std::accumulate(powers.begin(), powers.end(), 0.0));
    if (tiles == 0) result.regions.front() = result.regions.back();
    result.low = in_adu(ends.low, -1, units);
    result.high = in_adu(ends.high, 1, units);
    for (double& power : result.spectrum) power /= units.scale * units.scale;
    return result;
}

}  // namespace photoncal
