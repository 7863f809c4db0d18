// Random images of every type and layout, in buffers without slack, so that a sanitizer sees any overrun.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <random>
#include <type_traits>
#include <vector>

#include "support/frame.hpp"

namespace photoncal {

enum class Content : std::uint8_t { kNoise, kClipped, kHoled, kConstant, kAnyBits, kCount };

class Random {
  public:
    explicit Random(Index seed) : engine_(seed) {}
    Index between(Index low, Index high) { return std::uniform_int_distribution<Index>(low, high)(engine_); }
    double normal() { return normal_(engine_); }

  private:
    std::mt19937_64 engine_;
    std::normal_distribution<double> normal_;
};

class Image {
  public:
    Image(Index height, Index width, PixelType type, Content content, Random& random) {
        with_pixel_type(type, [&](auto zero) {
            using T = decltype(zero);
            lay_out(height, width, type, sizeof(T), random);
            if (content != Content::kAnyBits) return fill<T>(content, random);
            for (std::byte& byte : bytes_) byte = static_cast<std::byte>(random.between(0, 255));
        });
    }

    [[nodiscard]] Frame frame() const {
        Frame frame = layout_;
        frame.data = bytes_.data() + start_;
        return frame;
    }

  private:
    // Plain, or any mix of transposed, flipped and thinned.
    void lay_out(Index height, Index width, PixelType type, Index size, Random& random) {
        const Index choice = std::max<Index>(random.between(-8, 15), 0);
        const Index step = (choice & 1) != 0 ? 2 * size : size;
        const bool transposed = (choice & 2) != 0;
        const Index down = (transposed ? step : step * width) * ((choice & 4) != 0 ? -1 : 1);
        const Index across = (transposed ? step * height : step) * ((choice & 8) != 0 ? -1 : 1);
        bytes_.resize((step * ((height * width) - 1)) + size);
        start_ = -std::min<Index>(down * (height - 1), 0) - std::min<Index>(across * (width - 1), 0);
        layout_ = {nullptr, type, height, width, down, across};
    }

    // A ramp with shot noise that fits every type.
    template <class T>
    void fill(Content content, Random& random) {
        const Frame view = frame();
        for (Index y = 0; y < view.height; ++y) {
            for (Index x = 0; x < view.width; ++x) {
                const double mean =
                    20 + (60 * static_cast<double>(x + y) / static_cast<double>(view.height + view.width));
                double value = std::clamp(mean + (std::sqrt(mean) * random.normal()), 0.0, 127.0);
                if (content == Content::kClipped) value = std::clamp(value, 30.0, 70.0);
                if (content == Content::kConstant) value = 7;
                if (content == Content::kHoled && x < view.width / 3) value = hole<T>(y);
                *const_cast<T*>(pixel_at<T>(view, y, x)) = static_cast<T>(value);
            }
        }
    }

    template <class T>
    static double hole(Index y) {
        using ClipLevels = std::numeric_limits<T>;
        const std::array<T, 4> values{0, ClipLevels::quiet_NaN(), ClipLevels::infinity(),
                                      ClipLevels::lowest()};
        return values[y / 40 % values.size()];
    }

    std::vector<std::byte> bytes_;
    Index start_ = 0;
    Frame layout_{};
};

}  // namespace photoncal
