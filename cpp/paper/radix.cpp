#include "paper/radix.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "support/constants.hpp"
#include "support/lanes.hpp"

namespace photoncal {
namespace {

// Pairs of outputs summed at once: eight independent sums hide the latency of a multiply-add.
constexpr Index kBlock = 4;

// The last vector steps back to overlap the one before, so that nothing is stored beyond a transform's end.
constexpr Index vector_start(Index index, Index length) {
    return std::max<Index>(std::min(index, length - kComplex), 0);
}

template <bool kShort>
PHOTONCAL_INLINE void put(float* to, Lanes value, [[maybe_unused]] Index length) {
    if constexpr (kShort) {
        std::copy_n(floats_of(value).begin(), 2 * length, to);
    } else {
        store(to, value);
    }
}

// Inputs q and radix - q share a cosine and a sine, and so do outputs k and radix - k, which leaves a
// quarter of the products. A `kRadix` of 0 stands for any radix; `kShort` is for lengths below a vector's.
template <Index kRadix, bool kShort = false>
void join(const RadixStep& step, const float* in, float* out) {
    const Index radix = kRadix > 0 ? kRadix : step.radix;
    const Index half = radix / 2;
    const Index length = step.length;
    const Index in_stride = 2 * length * step.groups;
    const float* const roots = step.roots.data();
    std::array<Lanes, (kRadix > 0 ? kRadix : kMaxRadix) / 2> sums;
    std::array<Lanes, sums.size()> differences;
    for (Index group = 0; group < step.groups; ++group) {
        const float* twiddle = step.twiddles.data();
        for (Index index = 0; index < length; index += kComplex, twiddle += (radix - 1) * kLanes) {
            const float* const x = in + (2 * ((group * length) + vector_start(index, length)));
            float* const y = out + (2 * ((group * radix * length) + vector_start(index, length)));
            const Lanes first = load(x);
            Lanes all = first;
            PHOTONCAL_UNROLL(9)
            for (Index q = 1; q <= half; ++q) {
                const Index p = radix - q;
                const Lanes a = product(load(x + (q * in_stride)), load(twiddle + ((q - 1) * kLanes)));
                Lanes b{};
                if (p != q) b = product(load(x + (p * in_stride)), load(twiddle + ((p - 1) * kLanes)));
                sums[q - 1] = a + b;
                differences[q - 1] = times_i(a - b);
                all += a + b;
            }
            put<kShort>(y, all, length);
            PHOTONCAL_UNROLL(3)
            for (Index block = 0; block < half; block += kBlock) {
                std::array<Lanes, kBlock> even{first, first, first, first};
                std::array<Lanes, kBlock> odd{};
                // Unrolled further, the inputs would push these eight sums out of AVX2's sixteen registers.
                PHOTONCAL_UNROLL(4)
                for (Index q = 0; q < half; ++q) {
                    const float* const root = roots + (2 * ((block * half) + (q * kBlock)));
                    for (Index j = 0; j < kBlock; ++j) {
                        even[j] += root[2 * j] * sums[q];
                        odd[j] += root[(2 * j) + 1] * differences[q];
                    }
                }
                PHOTONCAL_UNROLL(4)
                for (Index j = 0; j < kBlock; ++j) {
                    const Index k = block + j + 1;
                    if (k > half) break;
                    put<kShort>(y + (2 * k * length), even[j] + odd[j], length);
                    put<kShort>(y + (2 * (radix - k) * length), even[j] - odd[j], length);
                }
            }
        }
    }
}

// Unrolled code for the radices that common frame and tile sizes have.
template <Index... kRadices>
bool join_unrolled(const RadixStep& step, const float* in, float* out) {
    return ((step.radix == kRadices && (join<kRadices>(step, in, out), true)) || ...);
}

}  // namespace

void unit_root(Index numerator, Index denominator, float* out) {
    const double angle =
        -2 * kPi * static_cast<double>(numerator % denominator) / static_cast<double>(denominator);
    out[0] = static_cast<float>(std::cos(angle));
    out[1] = static_cast<float>(std::sin(angle));
}

RadixStep::RadixStep(Index radix, Index length, Index groups)
    : radix(radix),
      length(length),
      groups(groups),
      twiddles(2 * round_up(length, kComplex) * (radix - 1)),
      roots(2 * round_up(radix / 2, kBlock) * (radix / 2)) {
    float* twiddle = twiddles.data();
    for (Index index = 0; index < length; index += kComplex) {
        for (Index q = 1; q < radix; ++q) {
            for (Index lane = 0; lane < kComplex; ++lane, twiddle += 2) {
                unit_root(q * (vector_start(index, length) + lane), radix * length, twiddle);
            }
        }
    }
    float* root = roots.data();
    for (Index block = 0; block < radix / 2; block += kBlock) {
        for (Index q = 1; q <= radix / 2; ++q) {
            for (Index j = 0; j < kBlock; ++j, root += 2) unit_root(q * (block + j + 1), radix, root);
        }
    }
}

void RadixStep::run(const float* in, float* out) const {
    if (length < kComplex) {
        join<0, true>(*this, in, out);
    } else if (!join_unrolled<2, 3, 4, 5, 6, 7, 8, 9, 11, 13, 17, 19, 31>(*this, in, out)) {
        join<0>(*this, in, out);
    }
}

}  // namespace photoncal
