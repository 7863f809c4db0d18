#include <algorithm>
#include <cmath>

#include "patches/screening.hpp"
#include "patches/usual_power.hpp"
#include "support/constants.hpp"

namespace photoncal {
namespace {

// The limit as a multiple of the usual power.
constexpr float bound(float sd) { return power_at(kOutlierSigmas, sd); }

// `even` is the relative standard deviation of an evenly lit patch's power.
bool is_outlier(const PatchMoments& patch, const std::vector<PowerAtMean>& levels, float slope,
                float slope_error, float even) {
    const auto above = level_above(levels, patch.mean);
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
