// Keeps a frame whose buffer the caller is about to reuse.
#pragma once

#include "core/frame.hpp"

namespace photoncal {

// `out` has room for the frame's pixels, row after row. One core cannot saturate the memory bus, so this
// threads.
void copy_frame(const Frame& frame, std::byte* out, int threads);

}  // namespace photoncal
