// The one scale on which patches count as about equally bright.
#pragma once

#include <algorithm>
#include <cmath>

#include "patches/constants.hpp"

namespace photoncal {

// Noise grows with the distance from an unknown offset at or below the darkest mean, so bins are fine there
// and widen as the fourth root. They depend on neither the offset nor the unit of the data.
class BrightnessBins {
  public:
    static constexpr Index kCount = kBrightnessBins;

    BrightnessBins(double darkest, double brightest)
        : darkest_(darkest), scale_(brightest > darkest ? 1 / (brightest - darkest) : 0) {}

    [[nodiscard]] Index operator()(double mean) const {
        const auto fraction = static_cast<float>((mean - darkest_) * scale_);
        if (!(fraction > 0)) return 0;
        return std::min(static_cast<Index>(kCount * std::sqrt(std::sqrt(std::min(fraction, 1.0F)))),
                        kCount - 1);
    }

  private:
    double darkest_, scale_;
};

}  // namespace photoncal
