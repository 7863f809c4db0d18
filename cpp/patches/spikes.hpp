// Finds hot and dead pixels, for frames with too many to simply leave their patches out.
#pragma once

#include <vector>

#include "patches/exposure.hpp"
#include "patches/screening.hpp"

namespace photoncal {

// Lone pixels that differ from their neighbours by far more than noise or the optics allow, row by row.
std::vector<Spike> find_spikes(const Frame& frame, Units units, NoiseLine noise, int threads);

}  // namespace photoncal
