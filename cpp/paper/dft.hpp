// Fourier transforms that are fast at every length, with no time spent on planning.
//
// FFTW's estimated plans are as good as measured ones for powers of two and for its smallest sizes, but up
// to three times slower for other smooth lengths, and scalar for prime factors above 13. So FFTW is given
// the factor that it is fast at. The other factors are radix steps, and large primes become convolutions.
#pragma once

#include <memory>

#include "support/frame.hpp"

namespace photoncal {

// A forward transform of interleaved complex numbers. Several threads may run one at once.
class Dft {
  public:
    virtual ~Dft() = default;

    // In floats.
    [[nodiscard]] virtual Index scratch_size() const = 0;

    // The arrays are distinct and aligned like a Buffer; `in` and `out` hold padded(length) floats.
    virtual void run(const float* in, float* out, float* scratch) const = 0;
};

// The choice depends on the length alone, so the rounding is the same in every run.
std::unique_ptr<const Dft> plan_dft(Index length);

}  // namespace photoncal
