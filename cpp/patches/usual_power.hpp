// The power that patches of each brightness usually have, even where most of them are spoiled.
#pragma once

#include <vector>

#include "patches/constants.hpp"

namespace photoncal {

struct PowerAtMean {
    float mean, power;
};

// The quantile kQuantile at rising levels of brightness, each from a run of neighbouring bins. It needs
// kMinPeers patches.
std::vector<PowerAtMean> usual_levels(const std::vector<PowerAtMean>& peers);

inline float slope_between(PowerAtMean a, PowerAtMean b) {
    return b.mean > a.mean ? (b.power - a.power) / (b.mean - a.mean) : 0;
}

// The first level that is brighter than `mean`.
inline auto level_above(const std::vector<PowerAtMean>& levels, float mean) {
    auto above = levels.begin();
    for (auto count = static_cast<Index>(levels.size()); count > 1; count -= count / 2) {
        above += (count / 2) * static_cast<Index>(above[count / 2].mean <= mean);  // without a branch
    }
    return above + static_cast<Index>(above->mean <= mean);
}

// A power so many standard deviations from its mean, as a multiple of that. `sd` is relative. The cube root
// of a mean of squares is nearly normal.
constexpr float power_at(float sigmas, float sd) {
    const float root = 1 + (sigmas * sd / 3);
    return root * root * root;
}

}  // namespace photoncal
