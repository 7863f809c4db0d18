// The only place that talks to FFTW.
#pragma once

#include "support/frame.hpp"

struct fftwf_plan_s;

namespace photoncal {

// A length, and the distance in floats between its elements in the input and the output.
struct Dimension {
    Index size, in_stride, out_stride;
};

// A batch of forward, out-of-place, one-dimensional complex transforms.
//
// Any thread may make or destroy one (FFTW's planner is locked here), and several may run one at once.
// Plans are estimated, not measured: measuring takes seconds for awkward sizes and changes the rounding
// from run to run.
class Fft {
  public:
    // Imaginary parts lie `in_imaginary` and `out_imaginary` floats after the real ones: 1 if interleaved.
    Fft(Dimension transform, Dimension batch, Index in_imaginary, Index out_imaginary);
    ~Fft();
    Fft(const Fft&) = delete;
    Fft& operator=(const Fft&) = delete;

    // Both arrays must be aligned like a Buffer.
    void run(const float* in, float* out) const;

  private:
    fftwf_plan_s* plan_;
    Index in_imaginary_, out_imaginary_;
};

}  // namespace photoncal
