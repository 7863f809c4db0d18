#include "paper/tails.hpp"

#include "support/simd.hpp"

namespace photoncal {
namespace {

constexpr float kLowest = -std::numeric_limits<float>::infinity();

template <int kSign>
PHOTONCAL_INLINE void count_tail(const float* row, Index count, float last, Tail& tail) {
    float previous = kLowest;
#pragma omp simd reduction(max : previous)
    for (Index i = 0; i < count; ++i) {
        const float value = kSign * row[i] < last ? kSign * row[i] : kLowest;
        previous = value > previous ? value : previous;
    }
    int last_count = 0;
    int previous_count = 0;
    for (Index i = 0; i < count; ++i) {
        last_count += kSign * row[i] == last ? 1 : 0;
        previous_count += kSign * row[i] == previous ? 1 : 0;
    }
    tail.add(last, last_count);
    tail.add(previous, previous_count);
}

PHOTONCAL_VECTORISED void scan(const float* row, Index count, Tails& tails) {
    float high = kLowest;
    float low = -kLowest;
#pragma omp simd reduction(max : high) reduction(min : low)
    for (Index i = 0; i < count; ++i) {
        high = row[i] > high ? row[i] : high;
        low = row[i] < low ? row[i] : low;
    }
    if (high >= tails.high.previous) count_tail<1>(row, count, high, tails.high);
    if (-low >= tails.low.previous) count_tail<-1>(row, count, -low, tails.low);
}

}  // namespace

void Tail::add(float value, Index count) {
    if (value > last) {
        *this = {value, last, count, last_count};
    } else if (value == last) {
        last_count += count;
    } else if (value > previous) {
        previous = value;
        previous_count = count;
    } else if (value == previous) {
        previous_count += count;
    }
}

void Tail::add(const Tail& other) {
    add(other.last, other.last_count);
    add(other.previous, other.previous_count);
}

void Tails::add_row(const float* row, Index count) { scan(row, count, *this); }

}  // namespace photoncal
