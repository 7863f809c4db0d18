#include "patches/kernel.hpp"

#include <algorithm>
#include <memory>
#include <stdexcept>

#include "patches/screening.hpp"
#include "patches/spikes.hpp"
#include "support/parallel.hpp"

namespace photoncal {
namespace {

// This many patches fix the gain of an ordinary scene to about 0.4%, which is below the systematic errors of
// real detectors. Large frames reach it with less overlap, or none.
constexpr Index kEnoughPatches = 3000;
// Pairs of frames mostly come in numbers, where the last fifth of precision is not worth twice the work.
constexpr Index kEnoughInPairs = 400;
// Each has buffers of its own, and no machine feeds more than this many from its memory.
constexpr int kMaxThreads = 256;
// Hot pixels inflate the noise by which they are judged, so a second search may find more.
constexpr int kMaxPasses = 3;
// Up to this share of patches with hot pixels is left out, and those that go unnoticed add under 0.5%.
constexpr double kMaxHotShare = 0.02;
// Steady hot pixels cancel in a difference. Flickering ones must be many to be worth slowing a live estimate.
constexpr double kMaxHotShareInPairs = 0.1;

Grid lay_grid(Index height, Index width, bool for_pairs) {
    if (height < kMinRows || width < kPatchSide)
        throw std::invalid_argument("the frame is smaller than a patch");
    for (Index step = kPatchSide;; step -= kPatchSide / 4) {
        const Index rows = std::min(height, kPatchSide);
        const Index down = height - rows;
        const Index across = width - kPatchSide;
        const Grid grid{step, (down / step) + 1, (across / step) + 1, down % step / 2, across % step / 2,
                        rows};
        const Index enough = for_pairs && step < kPatchSide ? kEnoughInPairs : kEnoughPatches;
        if (grid.size() >= enough || step == kPatchSide / 2) return grid;
    }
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

bool touches_mask(const Frame& mask, Index top, Index left) {
    for (Index y = top; y < std::min(top + kPatchSide, mask.height); ++y) {
        for (Index x = left; x < left + kPatchSide; ++x) {
            if (*pixel_at<std::uint8_t>(mask, y, x) == 0) return true;
        }
    }
    return false;
}

}  // namespace

PatchKernel::PatchKernel(Index height, Index width, const Frame* mask, double saturation, int threads,
                         bool for_pairs)
    : height_(height),
      width_(width),
      grid_(lay_grid(height, width, for_pairs)),
      saturation_(saturation),
      threads_(std::clamp(threads, 1, kMaxThreads)),
      masked_(grid_.size(), PatchStatus::kKept),
      workspaces_(threads_) {
    if (mask != nullptr) {
        if (mask->height != height || mask->width != width)
            throw std::invalid_argument("the mask has another shape");
        for (Index i = 0; i < grid_.size(); ++i) {
            if (touches_mask(*mask, grid_.y(i / grid_.columns), grid_.x(i % grid_.columns)))
                masked_[i] = PatchStatus::kMissing;
        }
    }
    workspaces_[0].keep(
        workspaces_[0].take(grid_, threads_for_bands()));  // plans now, not at the first frame
}

int PatchKernel::threads_for_bands() const {
    return static_cast<int>(std::min<Index>(threads_, PatchSpectra::bands(grid_)));
}

PatchSummary PatchKernel::summarise(const Frame& frame, const Frame* previous) {
    return summarise(frame, previous, threads_for_bands(), 0);
}

// A frame for each thread shares out the screening too. The few that are left over share their bands.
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

PatchSummary PatchKernel::summarise(const Frame& frame, const Frame* previous, int threads, int worker) {
    for (const Frame* given : {&frame, previous}) {
        if (given != nullptr && (given->height != height_ || given->width != width_)) {
            throw std::invalid_argument("the frame has another shape than the kernel");
        }
    }
    std::unique_ptr<Workspace> space = workspaces_[worker].take(grid_, worker == 0 ? threads_for_bands() : 1);

    const Units units = choose_units(frame);
    const auto saturation = static_cast<float>((saturation_ - units.pedestal) * units.scale);
    Exposure exposure{&frame, previous, units, {}, {}};
    std::vector<PatchStatus> statuses;
    PixelLevels levels{};
    for (int pass = 1;; ++pass) {
        parallel_for(PatchSpectra::bands(grid_), threads, [&](Index band, int helper) {
            space->workers[helper].measure(exposure, grid_, band, space->moments.data(),
                                           space->spectra.data());
        });
        statuses = masked_;
        levels = screen_pixels(exposure, grid_, space->moments, saturation, threads, statuses);
        const std::optional<NoiseLine> noise = screen_outliers(space->moments, grid_, statuses);
        const double most = previous == nullptr ? kMaxHotShare : kMaxHotShareInPairs;
        if (pass == kMaxPasses || !noise || hot_share(space->moments, statuses) <= most) break;
        std::vector<Spike> spikes = find_spikes(frame, units, *noise, threads);
        if (spikes.size() <= exposure.spikes.size() * 5 / 4) break;
        exposure.spikes = std::move(spikes);
        if (previous != nullptr) exposure.previous_spikes = find_spikes(*previous, units, *noise, threads);
    }
    PatchSummary summary;
    summary.groups = group_patches(space->moments, space->spectra, statuses, units);
    workspaces_[worker].keep(std::move(space));

    for (const PatchStatus status : statuses) ++summary.status_counts[static_cast<std::size_t>(status)];
    summary.statuses = std::move(statuses);
    summary.columns = grid_.columns;
    summary.floor = (levels.floor / units.scale) + units.pedestal;
    summary.ceiling = (levels.ceiling / units.scale) + units.pedestal;
    summary.grey_step = levels.grey_step / units.scale;
    if (previous != nullptr) {
        const SlopeSums slope = slope_sums(summary.groups);
        summary.contrast = slope.contrast;
        summary.rise = slope.rise;
        summary.differences = 1;
    }
    summary.replaced = static_cast<Index>(exposure.spikes.size());
    const auto faint = std::count_if(exposure.spikes.begin(), exposure.spikes.end(),
                                     [](Spike spike) { return spike.faint; });
    summary.barely_replaced = static_cast<double>(faint) / static_cast<double>(height_ * width_);
    return summary;
}

}  // namespace photoncal
