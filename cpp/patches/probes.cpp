#include "patches/probes.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "support/constants.hpp"
#include "support/lanes.hpp"

namespace photoncal {
namespace {

constexpr Index kSide = kPatchSide;
constexpr Index kPixels = kSide * kSide;
constexpr float kInfinity = std::numeric_limits<float>::infinity();

struct alignas(kAlignment) Square : std::array<float, kPixels> {};

std::vector<Index> choose(const std::vector<PatchMoments>& moments, const std::vector<PatchStatus>& statuses,
                          Index most) {
    std::vector<Index> kept;
    kept.reserve(moments.size());
    float total = 0;
    for (std::size_t i = 0; i < moments.size(); ++i) {
        if (statuses[i] != PatchStatus::kKept) continue;
        kept.push_back(static_cast<Index>(i));
        total += moments[i].mean;
    }
    const float mean = total / static_cast<float>(std::max<std::size_t>(kept.size(), 1));
    kept.erase(std::remove_if(kept.begin(), kept.end(), [&](Index i) { return moments[i].mean < mean; }),
               kept.end());
    if (kept.empty()) return kept;
    const auto darker = [&](Index a, Index b) { return moments[a].mean < moments[b].mean; };
    const Index brightest = *std::max_element(kept.begin(), kept.end(), darker);
    const auto count = static_cast<Index>(kept.size());
    most = std::min(most, (count + kPatchesPerProbe - 1) / kPatchesPerProbe);
    for (Index i = 0; i < most; ++i) kept[i] = kept[((2 * i) + 1) * count / (2 * most)];
    kept.resize(most);
    // A comb may begin at any level, so the brightest patch is always looked at, and first.
    std::iter_swap(kept.begin(), std::max_element(kept.begin(), kept.end(), darker));
    kept.front() = brightest;
    return kept;
}

Index darkest_of(const std::vector<PatchMoments>& moments, const std::vector<PatchStatus>& statuses) {
    std::pair darkest{kInfinity, Index{0}};
    for (std::size_t i = 0; i < moments.size(); ++i) {
        if (statuses[i] == PatchStatus::kKept)
            darkest = std::min(darkest, {moments[i].mean, static_cast<Index>(i)});
    }
    return darkest.second;
}

// Each site's noise is the mixed difference of four of its own pixels, which cancels a smooth sample.
void add_sites(const Square& noisy, const Square& level, std::array<Part, kSites>& sites) {
    constexpr Index kRows = kSide - 2;
    constexpr Index kColumns = kSide - kLanes;
    std::array<float, kSites> powers{};
    std::array<float, kSites> means{};
    for (Index parity = 0; parity < 2; ++parity) {
        Lanes power{}, sum{};
        for (Index y = parity; y < kRows; y += 2) {
            for (Index i = y * kSide; i < (y * kSide) + kColumns; i += kLanes) {
                const Lanes mixed = load(&noisy[i]) - load(&noisy[i + 2]) - load(&noisy[i + (2 * kSide)]) +
                                    load(&noisy[i + (2 * kSide) + 2]);
                power += mixed * mixed;
                sum += load(&level[i]);
            }
        }
        for (Index x = 0; x < 2; ++x) {
            powers[(2 * parity) + x] = floats_of(summed(power))[x] / (kRows * kColumns);
            means[(2 * parity) + x] = floats_of(summed(sum))[x] * kSites / (kRows * kColumns);
        }
    }
    const float power = (powers[0] + powers[1] + powers[2] + powers[3]) / kSites;
    const float mean = (means[0] + means[1] + means[2] + means[3]) / kSites;
    if (!(power > 0)) return;
    for (Index site = 0; site < kSites; ++site)
        sites[site] += Part::of(1, power, powers[site] - power, 0, means[site] - mean);
}

// One in each lane where `a` is the greater, and otherwise zero.
PHOTONCAL_INLINE Lanes where_greater(Lanes a, Lanes b) {
    return lanewise(a, b, [](Register x, Register y) { return x > y ? Register{} + 1 : Register{}; });
}

// The mean square grey step of the rows in which some pixels equal their partners. Elsewhere the sample
// differs by more than a step, and hides it.
float square_step(const float* pixels, const float* partners) {
    const Lanes huge = repeated(4 * kMaxPixel * kMaxPixel, 4 * kMaxPixel * kMaxPixel);
    float sum = 0;
    float rows = 0;
    for (Index row = 0; row < kPixels - kSide; row += 2 * kSide) {
        Lanes nearest = huge;
        Lanes unequal{};
        PHOTONCAL_UNROLL(4)
        for (Index i = row; i < row + kSide; i += kLanes) {
            const Lanes distance = load(pixels + i) - load(partners + i);
            const Lanes differs = where_greater(distance * distance, Lanes{});
            unequal += differs;
            nearest = least(nearest, (distance * distance) + (huge - (differs * huge)));
        }
        if (const double count = total(unequal); count > kSide - kMinRowTies || count == 0) continue;
        sum += folded<least>(nearest);
        ++rows;
    }
    return rows >= kMinTiedRows ? sum / rows : 0;
}

template <Index Stride>
void count_peaks(const Square& pixels, PixelSigns& signs) {
    constexpr Index kDown = Stride * kSide;
    Lanes peaks{}, lower{};
    for (Index row = kDown; row < kPixels - kDown; row += kSide) {
        PHOTONCAL_UNROLL(3)
        for (Index x = kLanes / 2; x < kSide - kLanes; x += kLanes) {
            const float* const at = &pixels[row + x];
            const auto vertical = [](const float* centre) {
                return most(load(centre - kDown), load(centre + kDown));
            };
            const Lanes beside = most(load(at - Stride), load(at + Stride));
            const Lanes around =
                most(most(vertical(at - Stride), vertical(at + Stride)), most(vertical(at), beside));
            peaks += where_greater(load(at), around);
            lower += where_greater(around, load(at));
        }
    }
    signs.peaks[Stride - 1] += total(peaks);
    signs.tied_peaks[Stride - 1] += ((kSide - (2 * Stride)) * (kSide - kLanes)) - total(peaks) - total(lower);
}

}  // namespace

PixelSigns& PixelSigns::operator+=(const PixelSigns& other) {
    patches += other.patches;
    coded_share += other.coded_share;
    combs += other.combs;
    for (const int i : {0, 1}) {
        peaks[i] += other.peaks[i];
        tied_peaks[i] += other.tied_peaks[i];
    }
    return *this;
}

Probes probe_pixels(const Exposure& exposure, const Grid& grid, const std::vector<PatchMoments>& moments,
                    const std::vector<PatchStatus>& statuses, float grey_step, Index most) {
    Probes probes;
    if (grid.window_rows < kSide || most == 0) return probes;
    std::array<Part, kSites> sites{};
    const std::vector<Index> chosen = choose(moments, statuses, most);
    if (chosen.empty()) return probes;
    const bool paired = exposure.previous != nullptr;
    Square own, other;  // NOLINT(*-member-init): written before they are read
    const auto read = [&](Index patch) {
        // From an even row and column, so that the sites are those of the frame.
        const Index top = grid.y(patch / grid.columns) / 2 * 2;
        const Index left = grid.x(patch % grid.columns) / 2 * 2;
        exposure.read(*exposure.frame, top, left, kSide, own.data());
        if (paired) exposure.read(*exposure.previous, top, left, kSide, other.data());
    };
    const float* const partners = paired ? other.data() : &own[kSide];
    read(darkest_of(moments, statuses));
    const float dark_step = std::max(std::sqrt(square_step(own.data(), partners)), grey_step);
    for (std::size_t n = 0; n < chosen.size(); ++n) {
        read(chosen[n]);
        const float variance = moments[chosen[n]].corner;
        if (n % kProbesPerSign == 0 && variance > kMinProbedVariance * dark_step * dark_step) {
            const float square = square_step(own.data(), partners);
            const float added = std::max(square - (dark_step * dark_step), 0.0F) / 12;
            probes.signs.coded_share += std::min(added / variance, 1.0F);
            probes.signs.combs += static_cast<double>(std::sqrt(square) > kCombSteps * dark_step);
            ++probes.signs.patches;
            count_peaks<1>(own, probes.signs);
            count_peaks<2>(own, probes.signs);
        }
        for (Index i = 0; paired && i < kPixels; ++i) {
            const float sum = own[i] + other[i];
            own[i] = (own[i] - other[i]) * static_cast<float>(kSqrt2 / 2);
            other[i] = sum / 2;
        }
        add_sites(own, paired ? other : own, sites);
    }
    for (const Part& site : sites) probes.sites.push_back(site.in_adu(exposure.units, 0));
    return probes;
}

}  // namespace photoncal
