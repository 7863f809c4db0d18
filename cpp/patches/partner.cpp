#include "patches/partner.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "patches/constants.hpp"

namespace photoncal {

Index lag_to_partner(const std::vector<Frame>& frames) {
    if (frames.size() < 3) return 1;
    const Frame& last = frames.back();
    for (const Frame& frame : frames) {
        if (frame.height != last.height || frame.width != last.width)
            throw std::invalid_argument("the frames differ in shape");
    }
    const Units units = choose_units(last);
    std::vector<float> own(last.width);
    std::vector<float> other(last.width);
    // Absolute differences, so that a few spoiled pixels do not decide.
    std::vector<double> distances(frames.size() - 1);
    const Index spacing = std::max<Index>(last.height / kComparedRows, 1);
    for (Index y = spacing / 2; y < last.height; y += spacing) {
        read_row(last, y, 0, last.width, units, own.data());
        for (std::size_t back = 0; back < distances.size(); ++back) {
            read_row(frames[distances.size() - 1 - back], y, 0, last.width, units, other.data());
            float sum = 0;
#pragma omp simd reduction(+ : sum)
            for (Index x = 0; x < last.width; ++x) {
                const float distance = std::abs(own[x] - other[x]);
                sum += distance < kMaxPixel ? distance : 0;
            }
            distances[back] += sum;
        }
    }
    std::size_t best = 0;
    for (std::size_t back = 1; back < distances.size(); ++back) {
        if (distances[back] > 0 && distances[back] < kFarMoreAlike * distances[best]) best = back;
    }
    return static_cast<Index>(best) + 1;
}

}  // namespace photoncal
