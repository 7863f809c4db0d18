// The spectrum of a mirrored line, which is its DCT-II, from one complex transform for two lines.
//
// With the even samples first and the odd ones after them in reverse (Makhoul, IEEE Trans. ASSP 28, 1980),
// coefficient k is (w^k Z[k] + w^-k Z[n - k]) / 2, where w = exp(-i pi / 2n). This is linear over the
// complex numbers, so one line can ride in the real parts and another in the imaginary ones.
//
// Coefficients are scaled so that their squares add up to n / 2 times those of the samples.
#pragma once

#include <memory>

#include "paper/dft.hpp"
#include "support/lanes.hpp"

namespace photoncal {

class Dct {
  public:
    explicit Dct(Index length);

    [[nodiscard]] Index length() const { return length_; }

    // The sample that belongs at this position of a reordered line.
    [[nodiscard]] Index sample_at(Index position) const {
        return 2 * position < length_ ? 2 * position : (2 * (length_ - position)) - 1;
    }

    // In floats. A spectrum starts kLead floats into its buffer.
    static constexpr Index kLead = 2 * kLanes;
    [[nodiscard]] Index spectrum_size() const { return kLead + padded(length_); }
    [[nodiscard]] Index scratch_size() const { return dft_->scratch_size(); }

    void transform(const float* reordered, float* spectrum, float* scratch) const;

    // Coefficients k to k + 3 of both lines, for any k below the length; zero beyond it.
    [[nodiscard]] PHOTONCAL_INLINE Lanes coefficients(const float* spectrum, Index k) const {
        const Lanes up = load(spectrum + (2 * k));
        const Lanes down = reversed(load(spectrum + (2 * (length_ - k - (kComplex - 1)))));
        return (load(cosines_.data() + (2 * k)) * (up + down)) +
               (load(sines_.data() + (2 * k)) * parts_swapped(up - down));
    }

    // The reordered line, in both parts, with unit norm and only coefficient 0 or only coefficient 1.
    [[nodiscard]] const float* basis(Index k) const { return bases_.data() + (k * padded(length_)); }

  private:
    Index length_;
    std::unique_ptr<const Dft> dft_;
    Buffer<float> cosines_, sines_, bases_;
};

}  // namespace photoncal
