// Four complex numbers, real and imaginary parts interleaved, as one value.
//
// Compilers do not find these shuffles in plain loops. Their vector extension gives one AVX2 instruction
// for each inside a PHOTONCAL_VECTORISED function, and correct code anywhere else.
#pragma once

#include <array>
#include <cstdint>
#include <cstring>

#include "support/frame.hpp"
#include "support/simd.hpp"

namespace photoncal {

using Lanes = float __attribute__((vector_size(32)));
constexpr Index kLanes = 8;    // floats
constexpr Index kComplex = 4;  // complex numbers

constexpr Index round_up(Index count, Index multiple) { return (count + multiple - 1) / multiple * multiple; }

// Floats for `count` complex numbers, with room for a vector to run over, in whole cache lines.
constexpr Index padded(Index count) { return round_up(2 * count, 2 * kLanes) + (2 * kLanes); }

PHOTONCAL_INLINE Lanes load(const float* from) {
    Lanes value;
    std::memcpy(&value, from, sizeof value);
    return value;
}

PHOTONCAL_INLINE void store(float* to, Lanes value) { std::memcpy(to, &value, sizeof value); }

// Indices from 8 on select from `b`.
template <int... kIndices>
PHOTONCAL_INLINE Lanes shuffle(Lanes a, Lanes b) {
#ifdef __clang__
    return __builtin_shufflevector(a, b, kIndices...);
#else
    using Indices = std::int32_t __attribute__((vector_size(32)));
    return __builtin_shuffle(a, b, Indices{kIndices...});
#endif
}

PHOTONCAL_INLINE Lanes least(Lanes a, Lanes b) { return b < a ? b : a; }

PHOTONCAL_INLINE Lanes most(Lanes a, Lanes b) { return b > a ? b : a; }

// Combines all lanes into one value.
template <Lanes (*combine)(Lanes, Lanes)>
PHOTONCAL_INLINE float folded(Lanes a) {
    a = combine(a, shuffle<4, 5, 6, 7, 0, 1, 2, 3>(a, a));
    a = combine(a, shuffle<2, 3, 0, 1, 6, 7, 4, 5>(a, a));
    return combine(a, shuffle<1, 0, 3, 2, 5, 4, 7, 6>(a, a))[0];
}

// The sums of neighbouring lanes: those of `a`, and then those of `b`.
PHOTONCAL_INLINE Lanes pair_sums(Lanes a, Lanes b) {
    return shuffle<0, 2, 4, 6, 8, 10, 12, 14>(a, b) + shuffle<1, 3, 5, 7, 9, 11, 13, 15>(a, b);
}

// In each lane, the sum of all lanes of one of the values.
PHOTONCAL_INLINE Lanes totals(const std::array<Lanes, kLanes>& v) {
    return pair_sums(pair_sums(pair_sums(v[0], v[1]), pair_sums(v[2], v[3])),
                     pair_sums(pair_sums(v[4], v[5]), pair_sums(v[6], v[7])));
}

PHOTONCAL_INLINE Lanes reversed(Lanes z) { return shuffle<6, 7, 4, 5, 2, 3, 0, 1>(z, z); }

PHOTONCAL_INLINE Lanes parts_swapped(Lanes z) { return shuffle<1, 0, 3, 2, 5, 4, 7, 6>(z, z); }

PHOTONCAL_INLINE Lanes times_i(Lanes z) { return parts_swapped(z) * Lanes{-1, 1, -1, 1, -1, 1, -1, 1}; }

PHOTONCAL_INLINE Lanes product(Lanes z, Lanes w) {
    return (z * shuffle<0, 0, 2, 2, 4, 4, 6, 6>(w, w)) + (times_i(z) * shuffle<1, 1, 3, 3, 5, 5, 7, 7>(w, w));
}

// The sum of the real parts in every real lane, and that of the imaginary parts in the others.
PHOTONCAL_INLINE Lanes summed(Lanes z) {
    z += reversed(z);
    return z + shuffle<2, 3, 0, 1, 6, 7, 4, 5>(z, z);
}

PHOTONCAL_INLINE double total(Lanes z) {
    z = summed(z);
    return static_cast<double>(z[0]) + z[1];
}

}  // namespace photoncal
