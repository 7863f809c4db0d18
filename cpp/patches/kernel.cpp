#include "patches/kernel.hpp"

#include <algorithm>
#include <memory>
#include <stdexcept>

#include "patches/screening.hpp"
#include "patches/spikes.hpp"
#include "support/parallel.hpp"

namespace photoncal {
namespace {

// Each thread has buffers of its own, and no machine's memory is fast enough for more threads than this.
constexpr int kMaxThreads = 256;
constexpr std::size_t kBlocksPerTask = 8;

// Calls `measure` with each block's index, while one thread runs `serial`, which cannot be split.
template <class Serial, class Measure>
void for_blocks(const std::vector<SkewBlock>& blocks, int threads, Serial serial, Measure measure) {
    const auto tasks = static_cast<Index>((blocks.size() + kBlocksPerTask - 1) / kBlocksPerTask);
    parallel_for(1 + tasks, threads, [&](Index task, int /*worker*/) {
        if (task == 0) return serial();
        const std::size_t end = std::min(task * kBlocksPerTask, blocks.size());
        for (std::size_t i = (task - 1) * kBlocksPerTask; i < end; ++i) measure(i);
    });
}

bool touches_mask(const Frame& mask, Index top, Index left) {
    for (Index y = top; y < std::min(top + kPatchSide, mask.height); ++y) {
        for (Index x = left; x < left + kPatchSide; ++x) {
            if (*pixel_at<std::uint8_t>(mask, y, x) == 0) return true;
        }
    }
    return false;
}

std::vector<PatchStatus> masked_on(const Grid& grid, const Frame* mask) {
    std::vector<PatchStatus> statuses(grid.size(), PatchStatus::kKept);
    for (Index i = 0; mask != nullptr && i < grid.size(); ++i) {
        if (touches_mask(*mask, grid.y(i / grid.columns), grid.x(i % grid.columns)))
            statuses[i] = PatchStatus::kMissing;
    }
    return statuses;
}

template <class Spacings>
Grid lay_grid(Index height, Index width, const Frame* mask, const Spacings& spacings) {
    if (height < kMinRows || width < kPatchSide)
        throw std::invalid_argument("the frame is smaller than a patch");
    if (mask != nullptr && (mask->height != height || mask->width != width))
        throw std::invalid_argument("the mask has another shape");
    const Index rows = std::min(height, kPatchSide);
    const Index down = height - rows;
    const Index across = width - kPatchSide;
    Grid grid{};
    for (const auto [y_spacing, x_spacing, enough] : spacings) {
        grid = {y_spacing,
                x_spacing,
                (down / y_spacing) + 1,
                (across / x_spacing) + 1,
                down % y_spacing / 2,
                across % x_spacing / 2,
                rows};
        const std::vector<PatchStatus> statuses = masked_on(grid, mask);
        if (std::count(statuses.begin(), statuses.end(), PatchStatus::kKept) >= enough) break;
    }
    return grid;
}

double overlap_of(const Grid& grid) {
    const Window window(kPatchSide);
    const auto along = [&](Index spacing, Index patches) {
        double shared = 0;
        double own = 0;
        for (Index i = 0; i < kPatchSide; ++i) {
            own += window.w2[i] * window.w2[i];
            if (patches > 1 && i >= spacing) shared += window.w2[i] * window.w2[i - spacing];
        }
        return 1 + (2 * shared / own);
    };
    return along(grid.y_spacing, grid.rows) * along(grid.x_spacing, grid.columns);
}

double hot_share(const std::vector<PatchMoments>& moments, const std::vector<PatchStatus>& statuses) {
    double spoiled = 0;
    for (std::size_t i = 0; i < statuses.size(); ++i) {
        const bool suspect =
            statuses[i] == PatchStatus::kSaturated || statuses[i] == PatchStatus::kFlooredOutlier;
        if (statuses[i] == PatchStatus::kOutlier || (suspect && has_spike(moments[i]))) ++spoiled;
    }
    return spoiled / static_cast<double>(statuses.size());
}

}  // namespace

PatchKernel::PatchKernel(Index height, Index width, const Frame* mask, double saturation, int threads,
                         bool sparse)
    : height_(height),
      width_(width),
      grid_(sparse ? lay_grid(height, width, mask, kSparse) : lay_grid(height, width, mask, kDense)),
      overlap_(overlap_of(grid_)),
      saturation_(saturation),
      threads_(std::clamp(threads, 1, kMaxThreads)),
      masked_(masked_on(grid_, mask)),
      blocks_of_one_(lay_blocks(grid_, masked_, kBlocksOfOne)),
      workspaces_(threads_) {
    // Plans now, not at the first frame.
    workspaces_[0].keep(workspaces_[0].take(grid_, threads_for_bands()));
}

int PatchKernel::threads_for_bands() const {
    return static_cast<int>(std::min<Index>(threads_, PatchSpectra::bands(grid_)));
}

PatchSummary PatchKernel::summarise(const Frame& frame, const Frame* previous) {
    return summarise(frame, previous, threads_for_bands(), 0);
}

// Each thread takes whole frames, so that the screening runs in parallel too. Frames that are left over are
// split into bands.
std::vector<PatchSummary> PatchKernel::summarise_pairs(const std::vector<Frame>& frames) {
    const Index count = std::max<Index>(static_cast<Index>(frames.size()) - 1, 0);
    const Index whole = count - (count % threads_);
    std::vector<PatchSummary> summaries(count);
    parallel_for(whole, threads_, [&](Index i, int worker) {
        summaries[i] = summarise(frames[i + 1], &frames[i], 1, worker);
    });
    for (Index i = whole; i < count; ++i) summaries[i] = summarise(frames[i + 1], &frames[i]);
    return summaries;
}

std::vector<SkewGroup> PatchKernel::skews(const std::array<Frame, 3>& frames,
                                          const PatchSummary& pair) const {
    for (const Frame& frame : frames) check_shape(frame);
    if (static_cast<Index>(pair.statuses.size()) != grid_.size())
        throw std::invalid_argument("the summary is another kernel's");
    const std::vector<SkewBlock> blocks = lay_blocks(grid_, pair.statuses, kMaxSkewBlocks);
    const Units units = choose_units(frames[2]);
    std::vector<SkewGroup> groups(2 * blocks.size());
    for_blocks(
        blocks, threads_, [] {},
        [&](std::size_t i) {
            std::array both = skew_of_three(frames, units, blocks[i]);
            for (SkewGroup& group : both) screen_block(grid_, pair.statuses, blocks[i], group);
            std::copy(both.begin(), both.end(), &groups[2 * i]);
        });
    return merge_skews(std::move(groups));
}

void PatchKernel::check_shape(const Frame& frame) const {
    if (frame.height != height_ || frame.width != width_)
        throw std::invalid_argument("the frame has another shape than the kernel");
}

PatchSummary PatchKernel::summarise(const Frame& frame, const Frame* previous, int threads, int worker) {
    check_shape(frame);
    if (previous != nullptr) check_shape(*previous);
    std::unique_ptr<Workspace> space = workspaces_[worker].take(grid_, worker == 0 ? threads_for_bands() : 1);

    const Units units = choose_units(frame);
    const auto saturation = static_cast<float>((saturation_ - units.pedestal) * units.scale);
    Exposure exposure{&frame, previous, units, {}, {}};
    const std::vector<SkewBlock> none;
    const std::vector<SkewBlock>& blocks = previous == nullptr ? blocks_of_one_ : none;
    PatchSummary summary;
    summary.skews.resize(blocks.size());
    std::vector<PatchStatus> statuses;
    PixelLevels levels{};
    std::optional<NoiseLine> noise;
    const auto screen_and_group = [&] {
        statuses = masked_;
        levels = screen_pixels(exposure, grid_, space->moments, saturation, threads, statuses);
        noise = screen_outliers(space->moments, grid_, statuses);
        summary.groups = group_patches(space->moments, space->spectra, statuses, units);
    };
    const auto measure = [&] {
        parallel_for(PatchSpectra::bands(grid_), threads, [&](Index band, int helper) {
            space->workers[helper].measure(exposure, grid_, band, threads, space->moments.data(),
                                           space->spectra.data());
        });
        for_blocks(blocks, threads, screen_and_group,
                   [&](std::size_t i) { summary.skews[i] = skew_of_one(exposure, blocks[i]); });
    };
    measure();
    if (noise &&
        hot_share(space->moments, statuses) > (previous == nullptr ? kMaxHotShare : kMaxHotShareInPairs)) {
        exposure.spikes = find_spikes(frame, units, *noise, threads);
        if (!exposure.spikes.empty()) {
            if (previous != nullptr)
                exposure.previous_spikes = find_spikes(*previous, units, *noise, threads);
            measure();
        }
    }
    for (std::size_t i = 0; i < blocks.size(); ++i)
        screen_block(grid_, statuses, blocks[i], summary.skews[i]);
    summary.skews = merge_skews(std::move(summary.skews));
    workspaces_[worker].keep(std::move(space));

    for (const PatchStatus status : statuses) ++summary.status_counts[static_cast<std::size_t>(status)];
    summary.statuses = std::move(statuses);
    summary.columns = grid_.columns;
    summary.spacing = {grid_.y_spacing, grid_.x_spacing};
    summary.overlap = overlap_;
    summary.floor = (levels.floor / units.scale) + units.pedestal;
    summary.ceiling = (levels.ceiling / units.scale) + units.pedestal;
    summary.grey_step = levels.grey_step / units.scale;
    if (previous != nullptr) {
        const LineSums line = rough_line(summary.groups);
        summary.contrast = line.xx;
        summary.rise = line.xy;
        summary.differences = 1;
    }
    summary.replaced = static_cast<Index>(exposure.spikes.size());
    const auto faint = std::count_if(exposure.spikes.begin(), exposure.spikes.end(),
                                     [](Spike spike) { return spike.faint; });
    summary.barely_replaced = static_cast<double>(faint) / static_cast<double>(height_ * width_);
    return summary;
}

}  // namespace photoncal
