#include <algorithm>
#include <cmath>
#include <limits>

#include "patches/brightness.hpp"
#include "patches/fine.hpp"
#include "patches/screening.hpp"
#include "patches/usual_power.hpp"

namespace photoncal {
namespace {

// The standard normal quantile for kQuantile.
constexpr float kQuantileSigmas = -0.524F;
// Keeps a variance, and its square, from being zero.
constexpr float kFaintest = 1e-15F;

// The quantile kQuantile of a ring's power in white noise, as a share of its mean.
float quantile_in(const Ring& ring) {
    const float sd = std::sqrt(2 / ring.cells);
    return power_at(kQuantileSigmas - (sd / 3), sd);
}

float low_quantile(std::vector<float> values) {
    if (values.empty()) return 0;
    const auto nth = values.begin() + static_cast<Index>(kQuantile * static_cast<float>(values.size()));
    std::nth_element(values.begin(), nth, values.end());
    return *nth;
}

// The noise at each brightness, as the quieter patches show it.
class UsualNoise {
  public:
    explicit UsualNoise(const std::vector<PowerAtMean>& peers) : levels_(usual_levels(peers)) {
        for (PowerAtMean& level : levels_) level.power /= quantile_in(kOuterRing);
        const PowerAtMean darkest = levels_.front();
        std::vector<float> slopes;
        for (const PowerAtMean level : levels_) {
            if (level.mean > darkest.mean + std::sqrt(darkest.power))
                slopes.push_back(slope_between(darkest, level));
        }
        gain_ = std::max(low_quantile(std::move(slopes)), 0.0F);
    }

    [[nodiscard]] float gain() const { return gain_; }

    // At some levels all patches are edges, so the line through the quieter levels sets a limit.
    [[nodiscard]] float at(float mean) const {
        const auto above = level_above(levels_, mean);
        if (above == levels_.begin()) return above->power;
        const PowerAtMean near = *(above - 1);
        const float slope = above == levels_.end() ? gain_ : slope_between(near, *above);
        const float local = near.power + (slope * (mean - near.mean));
        const float line = levels_.front().power + (gain_ * (mean - levels_.front().mean));
        return gain_ > 0 ? std::min(local, kMaxOverLine * line) : local;
    }

  private:
    std::vector<PowerAtMean> levels_;
    float gain_ = 0;
};

// Where nearly all patches of some brightness show detail, the rest passed by chance.
void drop_survivors(const std::vector<PatchMoments>& moments, const std::vector<PatchRole>& roles,
                    std::vector<PatchStatus>& statuses) {
    const auto is_rough = [&](std::size_t i) {
        return statuses[i] == PatchStatus::kDetailed || statuses[i] == PatchStatus::kOutlier;
    };
    float darkest = std::numeric_limits<float>::infinity();
    float brightest = -darkest;
    for (std::size_t i = 0; i < moments.size(); ++i) {
        if (!is_used(statuses[i])) continue;
        darkest = std::min(darkest, moments[i].mean);
        brightest = std::max(brightest, moments[i].mean);
    }
    const BrightnessBins bin_of(darkest, brightest);
    std::array<float, BrightnessBins::kCount> rough{};
    std::array<std::array<float, 2>, BrightnessBins::kCount> kept{};
    const auto like = [&](std::size_t i) -> float& {
        return kept[bin_of(moments[i].mean)][roles[i].kind == GroupKind::kPlain ? 0 : 1];
    };
    for (std::size_t i = 0; i < moments.size(); ++i) {
        if (is_used(statuses[i])) ++like(i);
        if (is_rough(i) && moments[i].mean <= brightest) ++rough[bin_of(moments[i].mean)];
    }
    for (std::size_t i = 0; i < moments.size(); ++i) {
        if (is_used(statuses[i]) && like(i) < kMinSurvivors * rough[bin_of(moments[i].mean)])
            statuses[i] = PatchStatus::kDetailed;
    }
}

}  // namespace

std::vector<PatchRole> screen_detail(const std::vector<PatchMoments>& moments, float ceiling,
                                     std::vector<PatchStatus>& statuses) {
    std::vector<PatchRole> roles(moments.size());
    std::vector<PowerAtMean> peers;
    peers.reserve(moments.size());
    for (std::size_t i = 0; i < moments.size(); ++i) {
        if (is_used(statuses[i])) peers.push_back({moments[i].mean, moments[i].corner});
    }
    if (peers.size() < kMinPeers) return roles;
    const UsualNoise noise(peers);

    // Coloured noise raises the middle of every patch. Keeping only the whitest would hide the colour.
    std::vector<float> ratios;
    for (std::size_t i = 0; i < moments.size(); i += 1 + (peers.size() / kColourPatches)) {
        const float variance = is_used(statuses[i]) ? noise.at(moments[i].mean) : 0;
        if (variance > 0) ratios.push_back(moments[i].middle / variance);
    }
    const float colour = std::max(low_quantile(std::move(ratios)) / quantile_in(kMiddleRing), 1.0F);

    const float photon = noise.gain() * noise.gain();
    for (std::size_t i = 0; i < moments.size(); ++i) {
        const bool saturated = statuses[i] == PatchStatus::kSaturated;
        if (!is_used(statuses[i]) && !saturated) continue;
        const PatchMoments& patch = moments[i];
        const float variance = noise.at(patch.mean) + kFaintest;
        const float plain = colour * (variance + (kStrayPhotons * photon / kCells));
        if (patch.spread > kSmoothSpread * plain || patch.lowest > kSmoothLowest * plain)
            roles[i].kind = GroupKind::kStructured;

        // A few photons or a few bright pixels make a patch louder in all bands at once.
        const float shot = kFineShotShare * photon / variance;
        const float structure = std::max(patch.spread - variance, 0.0F);
        const float unevenness = std::min(photon * structure / (variance * variance), kMaxUnevenness);
        const auto limit = [&](const Ring& ring, float sigmas) {
            return variance * power_at(sigmas, std::sqrt((2 * (1 + unevenness) / ring.cells) + shot));
        };
        const float headroom = ceiling - patch.mean - (kCeilingSigmas * std::sqrt(variance));
        if (saturated || headroom < 0) {
            statuses[i] = PatchStatus::kSaturated;
            // Further down, it is a stuck pixel or a lone spot that saturates, and not the noise.
            roles[i].censored = headroom >= 0 && headroom < kCeilingPhotons * noise.gain();
        } else if (patch.corner > limit(kOuterRing, kOutlierSigmas)) {
            statuses[i] = PatchStatus::kOutlier;
            roles[i].censored = true;
        } else if (patch.middle > colour * limit(kMiddleRing, kMiddleSigmas)) {
            statuses[i] = PatchStatus::kDetailed;
        }
    }
    drop_survivors(moments, roles, statuses);
    return roles;
}

}  // namespace photoncal
