// The pixels that the default method looks at.
#pragma once

#include <algorithm>
#include <vector>

#include "support/frame.hpp"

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
    std::vector<Spike> spikes, previous_spikes;  // row by row

    // As `read_square`, for either of the two frames, with the spikes replaced.
    void read(const Frame& source, Index y, Index x, Index count, float* out) const {
        read_square(source, y, x, count, units, out);
        const std::vector<Spike>& own = &source == frame ? spikes : previous_spikes;
        auto spike = std::lower_bound(own.begin(), own.end(), y,
                                      [](const Spike& other, Index row) { return other.y < row; });
        for (; spike != own.end() && spike->y < y + kSquareSide; ++spike) {
            if (spike->x >= x && spike->x < x + count)
                out[((spike->y - y) * kSquareSide) + spike->x - x] = spike->value;
        }
    }
};

}  // namespace photoncal
