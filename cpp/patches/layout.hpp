// Where the patches of one scale lie in frames of one shape.
#pragma once

#include <vector>

#include "patches/patch.hpp"

namespace photoncal {

struct Layout {
    Grid grid{};
    std::vector<PatchStatus> masked;  // of each patch; empty if the frame is too small for one
    double overlap = 1;               // by which the variance of an average grows, as patches share pixels
};

// `mask` has bytes that are zero where pixels are not to be used, or is null. `sparse` takes fewer patches.
Layout lay_large(Index height, Index width, const Frame* mask, bool sparse);
Layout lay_fine(Index height, Index width, const Frame* mask, bool sparse);

}  // namespace photoncal
