#include "patches/usual_power.hpp"

#include <algorithm>
#include <limits>
#include <numeric>

#include "patches/brightness.hpp"

namespace photoncal {
namespace {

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

}  // namespace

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

}  // namespace photoncal
