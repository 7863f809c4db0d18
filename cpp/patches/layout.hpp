// Where the patches of one scale lie in frames of one shape.
#pragma once

#include <vector>

#include "patches/patch.hpp"

namespace photoncal {

struct Layout {
    Grid grid{};
    std::vector<PatchStatus> masked;  // of each patch; empty if the frame is too small for one
    double overlap = 1;               // by which the variance of an average grows, as patches share pixels
    // Of each column of patches, as multiples of the common one. Empty if all have that.
    std::vector<float> gains;
};

// `mask` has bytes that are zero where pixels are not to be used, or is null. `sparse` takes fewer patches.
Layout lay_large(Index height, Index width, const Frame* mask, bool sparse);
Layout lay_fine(Index height, Index width, const Frame* mask, bool sparse);

// From those of the columns of pixels, weighted as the power is.
std::vector<float> gains_of(const Grid& grid, const std::vector<double>& column_gains);

}  // namespace photoncal
