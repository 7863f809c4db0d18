#pragma once

#include "core/frame.hpp"

namespace photoncal {

// Of the finite pixels, or NaN if there are none.
double mean(const Frame& frame);

}  // namespace photoncal
