#include <algorithm>
#include <cmath>
#include <limits>

#include "core/brightness.hpp"
#include "core/screening.hpp"

namespace photoncal {
namespace {

// Relative standard deviation of an evenly lit patch's corner power, from the window and the corner's area.
constexpr float kScatter = 0.157F;
// A few photons scatter more than normal noise, by this share of gain² / variance.
constexpr float kShotShare = 0.15F;
// Standard deviations beyond which a patch is an outlier. Trimming nearer in would bias the variance.
constexpr float kLimit = 5.5F;
// Peers are judged by a low quantile, which holds until most of them are spoiled.
constexpr float kQuantile = 0.3F;
constexpr std::size_t kFewestPeers = 16;

struct Level {
    float mean, power;
};

float low_quantile(std::vector<float>& values) {
    const auto place = values.begin() + static_cast<Index>(kQuantile * static_cast<float>(values.size()));
    std::nth_element(values.begin(), place, values.end());
    return *place;
}

// The usual corner power at rising levels of brightness, each from a run of neighbouring bins.
std::vector<Level> usual_levels(const std::vector<Level>& peers) {
    const auto darker = [](Level a, Level b) { return a.mean < b.mean; };
    const auto [darkest, brightest] = std::minmax_element(peers.begin(), peers.end(), darker);
    const BrightnessBins bin_of(darkest->mean, brightest->mean);
    std::array<std::vector<Level>, BrightnessBins::kCount> bins;
    for (const Level peer : peers) bins[bin_of(peer.mean)].push_back(peer);

    std::vector<Level> levels;
    std::vector<float> means;
    std::vector<float> powers;
    std::size_t left = peers.size();
    for (const auto& bin : bins) {
        for (const Level peer : bin) {
            means.push_back(peer.mean);
            powers.push_back(peer.power);
        }
        left -= bin.size();
        if (means.size() >= kFewestPeers && (left == 0 || left >= kFewestPeers)) {
            levels.push_back({low_quantile(means), low_quantile(powers)});
            means.clear();
            powers.clear();
        }
    }
    return levels;
}

float slope_between(Level a, Level b) {
    return b.mean > a.mean ? (b.power - a.power) / (b.mean - a.mean) : 0;
}

bool is_outlier(const Moments& patch, const std::vector<Level>& levels, float slope) {
    const auto above = std::upper_bound(levels.begin(), levels.end(), patch.mean,
                                        [](float mean, Level level) { return mean < level.mean; });
    // Outside the levels the power is only bracketed: it may stay put, or follow the slope.
    const Level near = above == levels.begin() ? *above : *(above - 1);
    const bool inside = above != levels.begin() && above != levels.end();
    const float expected =
        near.power + ((inside ? slope_between(near, *above) : slope) * (patch.mean - near.mean));
    const float most = inside ? expected : std::max(near.power, (2 * expected) - near.power);
    const float least = inside ? expected : std::min(near.power, expected);
    if (!(most > 0)) return false;

    // Noise that comes from a few bright pixels scatters more; at most as one pixel's does.
    const float structure = std::max(patch.core_spread - patch.corner, 0.0F);
    const float unevenness = slope * slope * (structure + (kShotShare * most)) / (most * most);
    const float scatter = std::min(kScatter * std::sqrt(1 + unevenness), static_cast<float>(M_SQRT2));
    // The cube root of a mean of squares is nearly normal.
    const auto bound = [&](float sign) {
        const float root = 1 + (sign * kLimit * scatter / 3);
        return root * root * root;
    };
    return patch.corner > most * bound(1) || (least > 0 && patch.corner < least * bound(-1));
}

}  // namespace

std::optional<NoiseLine> screen_outliers(const std::vector<Moments>& moments, std::vector<Fate>& fates) {
    std::optional<NoiseLine> noise;
    // Padding must not set the standard for the image, nor the image for true zeros.
    for (const Fate kind : {Fate::kKept, Fate::kFloored}) {
        std::vector<Level> smooth;
        std::vector<Level> spiky;
        for (std::size_t i = 0; i < moments.size(); ++i) {
            if (fates[i] == kind)
                (has_spike(moments[i]) ? spiky : smooth).push_back({moments[i].mean, moments[i].corner});
        }
        // In a dim image, hot pixels make the brightest patches and would only be compared with each other.
        if (spiky.size() > 3 * smooth.size()) smooth.insert(smooth.end(), spiky.begin(), spiky.end());
        if (smooth.size() < kFewestPeers) continue;

        const std::vector<Level> levels = usual_levels(smooth);
        const auto noisiest = std::max_element(levels.begin(), levels.end(),
                                               [](Level a, Level b) { return a.power < b.power; });
        const float slope = slope_between(levels.front(), *noisiest);
        for (std::size_t i = 0; i < moments.size(); ++i) {
            if (fates[i] == kind && is_outlier(moments[i], levels, slope))
                fates[i] = kind == Fate::kKept ? Fate::kOutlier : Fate::kFlooredOutlier;
        }
        if (!noise && levels.front().power > 0) noise = {levels.front().mean, levels.front().power, slope};
    }
    return noise;
}

}  // namespace photoncal
