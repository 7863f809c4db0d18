// One Cooley-Tukey step, for the factors of a length that FFTW's estimated plans handle slowly.
#pragma once

#include "support/frame.hpp"
#include "support/simd.hpp"

namespace photoncal {

// The work grows with the radix; beyond this a convolution is always cheaper.
constexpr Index kMaxRadix = 127;

// Writes exp(-2 pi i * numerator / denominator) as two floats.
void unit_root(Index numerator, Index denominator, float* out);

// Joins transforms of `length` into `groups` transforms that are `radix` times as long. Input number
// g + q * groups is the transform of every radix-th element of sequence g, from its q-th on.
struct RadixStep {
    RadixStep(Index radix, Index length, Index groups);

    // Out of place. Reads up to a vector beyond the input's end.
    void run(const float* in, float* out) const;

    Index radix, length, groups;
    Buffer<float> twiddles;  // a vector for each input but the first, in the order of use
    Buffer<float> roots;     // of the radix, for each output and input up to the middle
};

}  // namespace photoncal
