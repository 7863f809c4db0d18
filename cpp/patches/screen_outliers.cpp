#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>

#include "patches/brightness.hpp"
#include "patches/screening.hpp"
#include "support/constants.hpp"

namespace photoncal {
namespace {

struct PowerAtMean {
    float mean, power;
};

using Sample = std::array<float, kMaxPeers>;

// Counting has no branches to mispredict, which makes it faster than selection for so few values.
float low_quantile(const Sample& values, int count) {
    const auto wanted = static_cast<int>(kQuantile * static_cast<float>(count));
    std::array<int, kMaxPeers> below{};
    for (int i = 0; i < count; ++i) {
#pragma omp simd
        for (std::size_t k = 0; k < kMaxPeers; ++k) below[k] += static_cast<int>(values[i] < values[k]);
    }
    float found = std::numeric_limits<float>::lowest();
    for (int k = 0; k < count; ++k) found = std::max(found, below[k] <= wanted ? values[k] : found);
    return found;
}

// The usual corner power at rising levels of brightness, each from a run of neighbouring bins.
std::vector<PowerAtMean> usual_levels(const std::vector<PowerAtMean>& peers) {
    float darkest = peers.front().mean;
    float brightest = darkest;
    for (const PowerAtMean peer : peers) {
        darkest = std::min(darkest, peer.mean);
        brightest = std::max(brightest, peer.mean);
    }
    const BrightnessBins bin_of(darkest, brightest);
    std::vector<std::uint8_t> bins(peers.size());
    std::array<std::size_t, BrightnessBins::kCount + 1> places{};
    for (std::size_t i = 0; i < peers.size(); ++i) {
        bins[i] = static_cast<std::uint8_t>(bin_of(peers[i].mean));
        ++places[bins[i] + 1];
    }
    std::partial_sum(places.begin(), places.end(), places.begin());
    std::vector<PowerAtMean> sorted(peers.size());
    for (std::size_t i = 0; i < peers.size(); ++i) sorted[places[bins[i]]++] = peers[i];

    std::vector<PowerAtMean> levels;
    std::size_t first = 0;
    for (const std::size_t end : places) {
        const std::size_t left = peers.size() - end;
        if (end - first < kMinPeers || (left > 0 && left < kMinPeers)) continue;
        const std::size_t count = std::min(end - first, kMaxPeers);
        Sample means{};
        Sample powers{};
        for (std::size_t i = 0; i < count; ++i) {
            const PowerAtMean peer = sorted[first + (i * (end - first) / count)];
            means[i] = peer.mean;
            powers[i] = peer.power;
        }
        levels.push_back(
            {low_quantile(means, static_cast<int>(count)), low_quantile(powers, static_cast<int>(count))});
        first = end;
    }
    return levels;
}

float slope_between(PowerAtMean a, PowerAtMean b) {
    return b.mean > a.mean ? (b.power - a.power) / (b.mean - a.mean) : 0;
}

// The limit as a multiple of the usual power. The cube root of a mean of squares is nearly normal.
constexpr float bound(float sd) {
    const float root = 1 + (kOutlierSigmas * sd / 3);
    return root * root * root;
}

// `even` is the relative standard deviation of an evenly lit patch's power.
bool is_outlier(const PatchMoments& patch, const std::vector<PowerAtMean>& levels, float slope,
                float slope_error, float even) {
    auto above = levels.begin();
    for (auto count = static_cast<Index>(levels.size()); count > 1; count -= count / 2) {
        above += (count / 2) * static_cast<Index>(above[count / 2].mean <= patch.mean);  // without a branch
    }
    above += static_cast<Index>(above->mean <= patch.mean);
    // Beyond the known levels, the power may lie anywhere between constant and twice the extrapolated rise.
    const PowerAtMean near = above == levels.begin() ? *above : *(above - 1);
    const bool inside = above != levels.begin() && above != levels.end();
    const float expected =
        near.power + ((inside ? slope_between(near, *above) : slope) * (patch.mean - near.mean));
    const float rise = patch.mean - near.mean;
    const bool lit = rise * rise > kMinLitPhotons * patch.corner;
    const float room = lit ? kSlopeSigmas * slope_error * std::abs(rise) : 0;
    const float most = inside ? expected : std::max(near.power, (2 * expected) - near.power) + room;
    const float least = inside ? expected : std::min(near.power, expected);
    // Most patches are within the limits even of an evenly lit one.
    const bool usual = patch.corner <= most * bound(even) && patch.corner >= least * bound(-even);
    if (usual || !(most > 0)) return false;

    // Power from a few bright pixels has a larger relative standard deviation: up to √2, that of one pixel.
    const float structure = std::max(patch.core_spread - patch.corner, 0.0F);
    const float unevenness = slope * slope * (structure + (kShotShare * most)) / (most * most);
    const float sd = std::min(even * std::sqrt(1 + unevenness), static_cast<float>(kSqrt2));
    return patch.corner > most * bound(sd) || (least > 0 && patch.corner < least * bound(-sd));
}

}  // namespace

std::optional<NoiseLine> screen_outliers(const std::vector<PatchMoments>& moments, const Grid& grid,
                                         std::vector<PatchStatus>& statuses) {
    std::optional<NoiseLine> noise;
    const float even =
        kCornerSd * std::sqrt(static_cast<float>(kPatchSide) / static_cast<float>(grid.window_rows));
    // Floored patches may be padding or true zeros, so they are compared only with each other.
    for (const PatchStatus kind : {PatchStatus::kKept, PatchStatus::kFloored}) {
        std::vector<PowerAtMean> smooth;
        std::vector<PowerAtMean> spiky;
        smooth.reserve(moments.size());
        for (std::size_t i = 0; i < moments.size(); ++i) {
            // Near the floor, a lone bright pixel is most likely a photon.
            const bool suspect = kind == PatchStatus::kKept && has_spike(moments[i]);
            if (statuses[i] == kind)
                (suspect ? spiky : smooth).push_back({moments[i].mean, moments[i].corner});
        }
        // In a dim image, hot pixels make the brightest patches and would only be compared with each other.
        if (spiky.size() > kSpikyMajority * smooth.size())
            smooth.insert(smooth.end(), spiky.begin(), spiky.end());
        if (smooth.size() < kMinPeers) continue;

        const std::vector<PowerAtMean> levels = usual_levels(smooth);
        const auto noisiest = std::max_element(
            levels.begin(), levels.end(), [](PowerAtMean a, PowerAtMean b) { return a.power < b.power; });
        const float slope = slope_between(levels.front(), *noisiest);
        const float range = std::max(levels.back().mean - levels.front().mean, 1e-6F);
        const float slope_error = even * std::sqrt(2.0F / kMinPeers) * noisiest->power / range;
        for (std::size_t i = 0; i < moments.size(); ++i) {
            if (statuses[i] == kind && is_outlier(moments[i], levels, slope, slope_error, even))
                statuses[i] =
                    kind == PatchStatus::kKept ? PatchStatus::kOutlier : PatchStatus::kFlooredOutlier;
        }
        if (!noise && levels.front().power > 0) noise = {levels.front().mean, levels.front().power, slope};
    }
    return noise;
}

}  // namespace photoncal
