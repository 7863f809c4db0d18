// ADU to photons.
#pragma once

#include "core/frame.hpp"

namespace photoncal {

// Writes (pixel - offset) / gain to rows of adjacent floats that lie `out_stride` floats apart.
void to_photons(const Frame& frame, double offset, double gain, float* out, Index out_stride, int threads);

}  // namespace photoncal
