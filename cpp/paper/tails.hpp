// The ends of an image's histogram. Noise thins out towards them, whereas clipping piles pixels up.
#pragma once

#include <limits>

#include "support/frame.hpp"

namespace photoncal {

// The two highest distinct values, and how many pixels have each.
struct Tail {
    float last = -std::numeric_limits<float>::infinity();
    float previous = -std::numeric_limits<float>::infinity();
    Index last_count = 0, previous_count = 0;

    void add(float value, Index count);
    void add(const Tail& other);
};

struct Tails {
    Tail high;
    Tail low;  // of the negated values

    void add_row(const float* row, Index count);
};

}  // namespace photoncal
