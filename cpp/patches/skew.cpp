#include "patches/skew.hpp"

#include <algorithm>
#include <cmath>

#include "patches/brightness.hpp"
#include "support/lanes.hpp"

namespace photoncal {
namespace {

constexpr Index kSide = kPatchSide;
constexpr Index kPixels = kSide * kSide;
constexpr Index kReach = kSkewLowPass.size() / 2;
// The filter needs a margin, and rows of whole vectors leave a little more.
constexpr Index kInnerRows = kSide - (2 * kReach);
constexpr Index kMargin = kLanes / 2;
constexpr Index kInnerPixels = kInnerRows * (kSide - (2 * kMargin));
static_assert(kMargin >= kReach);

struct alignas(kAlignment) Square : std::array<float, kPixels> {};

PHOTONCAL_INLINE Lanes smoothed(const float* at, Index stride) {
    Lanes sum = kSkewLowPass[kReach] * load(at);
    PHOTONCAL_UNROLL(3)
    for (Index n = 1; n <= kReach; ++n)
        sum += kSkewLowPass[kReach + n] * (load(at - (n * stride)) + load(at + (n * stride)));
    return sum;
}

// Calls `visit(place)` for each vector of a block without its margin.
template <class Visit>
PHOTONCAL_INLINE void for_inner(Visit visit) {
    for (Index row = kReach * kSide; row < kPixels - (kReach * kSide); row += kSide) {
        PHOTONCAL_UNROLL(3)
        for (Index x = kMargin; x < kSide - kMargin; x += kLanes) visit(row + x);
    }
}

// Calls `visit(place, pixels, their part in the band)` likewise.
template <class Visit>
PHOTONCAL_INLINE void high_pass(const Square& in, Visit visit) {
    Square columns;  // NOLINT(*-member-init): written before it is read
    for (Index i = kReach * kSide; i < kPixels - (kReach * kSide); i += kLanes)
        store(&columns[i], smoothed(&in[i], kSide));
    for_inner([&](Index i) { visit(i, load(&in[i]), load(&in[i]) - smoothed(&columns[i], 1)); });
}

// Over a block, in the exposure's units.
struct Sums {
    float level, square, power, third, cross;
};

SkewGroup as_group(SkewBand band, Sums sums, Units units) {
    const double share = 1 / static_cast<double>(band == SkewBand::kAllOfThree ? kPixels : kInnerPixels);
    const double unit = 1 / units.scale;
    const double mean = sums.level * share;
    const double third = sums.third * share * unit * unit * unit;
    const double cross = sums.cross * share * unit * unit;
    return {static_cast<double>(band),
            0,
            std::isfinite(sums.square + sums.third) ? 1.0 : 0.0,
            (mean * unit) + units.pedestal,
            std::max((sums.square * share) - (mean * mean), 0.0) * unit * unit,
            sums.power * share * unit * unit,
            third,
            cross,
            third * third,
            third * cross,
            cross * cross};
}

// The unbiased cumulants of three values (k-statistics), from their two differences.
class SumsOfThree {
  public:
    // `rise` and `next` are the differences in the band, and the last two those of the pixels.
    PHOTONCAL_INLINE void add(Lanes mean, Lanes rise, Lanes next, Lanes whole_rise, Lanes whole_next) {
        const Lanes early = (2 * rise) + next;
        const Lanes late = rise + (2 * next);
        level_ += mean;
        square_ += mean * mean;
        power_ += (early * rise) + (late * next);
        third_ += early * late * (next - rise);
        cross_ += (early * whole_rise) + (late * whole_next);
    }

    [[nodiscard]] PHOTONCAL_INLINE Sums sums() const {
        const auto sums = floats_of(totals({level_, square_, power_, third_, cross_}));
        return {sums[0], sums[1], sums[2] / 6, sums[3] / 6, sums[4] / 6};
    }

  private:
    Lanes level_{}, square_{}, power_{}, third_{}, cross_{};
};

constexpr std::array kAveraged{&SkewGroup::mean,        &SkewGroup::spread,      &SkewGroup::power,
                               &SkewGroup::third,       &SkewGroup::cross,       &SkewGroup::third_square,
                               &SkewGroup::third_cross, &SkewGroup::cross_square};

PatchStatus worst_status(const Grid& grid, const std::vector<PatchStatus>& statuses, SkewBlock block) {
    const auto [top, bottom] = grid.rows_over(block.y, kSide);
    const auto [left, right] = grid.columns_over(block.x, kSide);
    PatchStatus worst = PatchStatus::kKept;
    for (Index row = top; row <= bottom; ++row) {
        for (Index column = left; column <= right; ++column)
            worst = std::max(worst, statuses[(row * grid.columns) + column]);
    }
    return worst;
}

}  // namespace

std::vector<SkewBlock> lay_blocks(const Grid& grid, const std::vector<PatchStatus>& statuses, Index most) {
    std::vector<SkewBlock> blocks;
    if (grid.window_rows < kSide) return blocks;
    for (Index y = grid.top; y <= grid.y(grid.rows - 1); y += std::max(grid.y_spacing, kSide)) {
        for (Index x = grid.left; x <= grid.x(grid.columns - 1); x += std::max(grid.x_spacing, kSide)) {
            if (worst_status(grid, statuses, {y, x}) <= PatchStatus::kFloored) blocks.push_back({y, x});
        }
    }
    const auto count = static_cast<Index>(blocks.size());
    if (count <= most) return blocks;
    for (Index i = 0; i < most; ++i) blocks[i] = blocks[i * count / most];
    blocks.resize(most);
    return blocks;
}

void screen_block(const Grid& grid, const std::vector<PatchStatus>& statuses, SkewBlock block,
                  SkewGroup& group) {
    const PatchStatus status = worst_status(grid, statuses, block);
    group.floored = status == PatchStatus::kFloored ? 1 : 0;
    if (status > PatchStatus::kFloored) group.count = 0;
}

SkewGroup skew_of_one(const Exposure& exposure, SkewBlock block) {
    Square pixels;  // NOLINT(*-member-init): written before it is read
    exposure.read(*exposure.frame, block.y, block.x, kSide, pixels.data());
    Lanes level{}, square{}, first{}, power{}, third{}, cross{};
    high_pass(pixels, [&](Index /*place*/, Lanes own, Lanes high) {
        level += own;
        square += own * own;
        first += high;
        power += high * high;
        third += high * high * high;
        cross += high * own;
    });
    const auto sums = floats_of(totals({level, square, power, third, cross, first}));
    // About the block's mean, which would only add scatter.
    const float covariance = sums[4] - (sums[5] * sums[0] / kInnerPixels);
    return as_group(SkewBand::kHighOfOne, {sums[0], sums[1], sums[2], sums[3], covariance}, exposure.units);
}

std::array<SkewGroup, 2> skew_of_three(const std::array<Frame, 3>& frames, Units units, SkewBlock block) {
    Square rise, mean, next, high_rise;  // NOLINT(*-member-init): written before they are read
    read_square(frames[0], block.y, block.x, kSide, units, rise.data());
    read_square(frames[1], block.y, block.x, kSide, units, mean.data());
    read_square(frames[2], block.y, block.x, kSide, units, next.data());
    float of_rise = 0;
    float of_next = 0;
#pragma omp simd reduction(+ : of_rise, of_next)
    for (Index i = 0; i < kPixels; ++i) {
        rise[i] = mean[i] - rise[i];
        next[i] -= mean[i];
        mean[i] += (next[i] - rise[i]) * (1.0F / 3);
        of_rise += rise[i] * rise[i];
        of_next += next[i] * next[i];
    }
    if (of_rise > kMaxPowerRatio * of_next || of_next > kMaxPowerRatio * of_rise) return {};
    SumsOfThree all;
    for (Index i = 0; i < kPixels; i += kLanes)
        all.add(load(&mean[i]), load(&rise[i]), load(&next[i]), load(&rise[i]), load(&next[i]));
    SumsOfThree high;
    high_pass(rise, [&](Index i, Lanes /*whole*/, Lanes part) { store(&high_rise[i], part); });
    high_pass(next, [&](Index i, Lanes whole, Lanes part) {
        high.add(load(&mean[i]), load(&high_rise[i]), part, load(&rise[i]), whole);
    });
    return {as_group(SkewBand::kHighOfThree, high.sums(), units),
            as_group(SkewBand::kAllOfThree, all.sums(), units)};
}

std::vector<SkewGroup> merge_skews(std::vector<SkewGroup> groups) {
    const auto of_three = [](const SkewGroup& group) { return group.band > 0; };
    const bool threes = std::any_of(groups.begin(), groups.end(), of_three);
    const auto unused = [&](const SkewGroup& group) {
        return !(group.count > 0) || of_three(group) != threes;
    };
    groups.erase(std::remove_if(groups.begin(), groups.end(), unused), groups.end());
    if (groups.empty()) return groups;
    const auto darker = [](const SkewGroup& a, const SkewGroup& b) { return a.mean < b.mean; };
    const auto [darkest, brightest] = std::minmax_element(groups.begin(), groups.end(), darker);
    const BrightnessBins bin_of(darkest->mean, brightest->mean);

    std::array<Index, BrightnessBins::kCount * 4> places{};
    places.fill(-1);
    std::vector<SkewGroup> merged;
    merged.reserve(BrightnessBins::kCount);
    for (const SkewGroup& group : groups) {
        Index& place =
            places[(bin_of(group.mean) * 4) + (group.band > 1 ? 2 : 0) + (group.floored > 0 ? 1 : 0)];
        if (place < 0) {
            place = static_cast<Index>(merged.size());
            merged.push_back(group);
            continue;
        }
        SkewGroup& sum = merged[place];
        sum.count += group.count;
        const double share = group.count / sum.count;
        for (const auto column : kAveraged) sum.*column += share * (group.*column - sum.*column);
    }
    return merged;
}

}  // namespace photoncal
