// Finds the earlier frame that shows the same picture, where lamps take turns.
#pragma once

#include <vector>

#include "support/frame.hpp"

namespace photoncal {

// How many frames back it lies from the last of `frames`: 1, unless another is far more alike.
Index lag_to_partner(const std::vector<Frame>& frames);

}  // namespace photoncal
