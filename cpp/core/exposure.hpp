// The pixels that the default method looks at.
#pragma once

#include <algorithm>
#include <vector>

#include "core/frame.hpp"

namespace photoncal {

// A hot or dead pixel, and the value that takes its place.
struct Spike {
    Index y, x;
    float value;
    bool faint;  // less than twice as high as the least that is found
};

// One frame, or two whose difference holds the noise and whose average holds the brightness.
struct Exposure {
    const Frame* frame;
    const Frame* previous;  // null for one frame alone
    Units units;
    std::vector<Spike> spikes;  // row by row; only for one frame alone

    // As `read_square`, for either of the two frames, with the spikes mended.
    void read(const Frame& source, Index y, Index x, Index count, float* out) const {
        read_square(source, y, x, count, units, out);
        auto spike = std::lower_bound(spikes.begin(), spikes.end(), y,
                                      [](const Spike& other, Index row) { return other.y < row; });
        for (; spike != spikes.end() && spike->y < y + kSquareSide; ++spike) {
            if (spike->x >= x && spike->x < x + count)
                out[((spike->y - y) * kSquareSide) + spike->x - x] = spike->value;
        }
    }
};

}  // namespace photoncal
