#include "paper/tails.hpp"

#include "support/lanes.hpp"

namespace photoncal {
namespace {

constexpr float kLowest = -std::numeric_limits<float>::infinity();

template <int kSign>
PHOTONCAL_INLINE void add_to(const float* row, Index count, Tail& tail) {
    const float last = highest(count, [=](Index i) { return kSign * row[i]; });
    const float previous =
        highest(count, [=](Index i) { return kSign * row[i] < last ? kSign * row[i] : kLowest; });
    int last_count = 0;
    int previous_count = 0;
    for (Index i = 0; i < count; ++i) {
        last_count += kSign * row[i] == last ? 1 : 0;
        previous_count += kSign * row[i] == previous ? 1 : 0;
    }
    tail.add(last, last_count);
    tail.add(previous, previous_count);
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

void Tails::add_row(const float* row, Index count) {
    // Few rows reach either tail, and counting is quicker than finding their extremes.
    const float top = high.previous;
    const float bottom = -low.previous;
    int above = 0;
    int below = 0;
    for (Index i = 0; i < count; ++i) {
        above += row[i] >= top ? 1 : 0;
        below += row[i] <= bottom ? 1 : 0;
    }
    if (above > 0) add_to<1>(row, count, high);
    if (below > 0) add_to<-1>(row, count, low);
}

}  // namespace photoncal
