#include "support/fft.hpp"

#include <mutex>
#include <stdexcept>

#include "support/platform.hpp"
#include "support/simd.hpp"

// Declared here because the FFTW inside the pyFFTW wheel comes without a header. These signatures have
// been the same since FFTW 3.2.
extern "C" {
fftwf_plan_s* fftwf_plan_guru64_split_dft(int rank, const photoncal::Dimension* dims, int batch_rank,
                                          const photoncal::Dimension* batch_dims, float* real_in,
                                          float* imaginary_in, float* real_out, float* imaginary_out,
                                          unsigned flags);
void fftwf_execute_split_dft(fftwf_plan_s* plan, float* real_in, float* imaginary_in, float* real_out,
                             float* imaginary_out);
void fftwf_destroy_plan(fftwf_plan_s* plan);
}

namespace photoncal {
namespace {

constexpr unsigned kPreserveInput = 1U << 4U;
constexpr unsigned kEstimate = 1U << 6U;

// Held across fork, so that a child never inherits a planner that another thread was changing.
std::mutex& planner() {
    static auto* const mutex = new std::mutex;
    return *mutex;
}
const bool fork_handlers =
    on_fork([] { planner().lock(); }, [] { planner().unlock(); }, [] { planner().unlock(); });

Index extent(Index stride, Index size) { return stride * (size - 1); }

}  // namespace

Fft::Fft(Dimension transform, Dimension batch, Index in_imaginary, Index out_imaginary)
    : in_imaginary_(in_imaginary), out_imaginary_(out_imaginary) {
    Buffer<float> in(extent(transform.in_stride, transform.size) + extent(batch.in_stride, batch.size) +
                     in_imaginary + 1);
    Buffer<float> out(extent(transform.out_stride, transform.size) + extent(batch.out_stride, batch.size) +
                      out_imaginary + 1);
    const std::scoped_lock lock(planner());
    plan_ = fftwf_plan_guru64_split_dft(1, &transform, 1, &batch, in.data(), in.data() + in_imaginary,
                                        out.data(), out.data() + out_imaginary, kEstimate | kPreserveInput);
    if (plan_ == nullptr) throw std::runtime_error("FFTW could not plan a transform");
}

Fft::~Fft() {
    const std::scoped_lock lock(planner());
    fftwf_destroy_plan(plan_);
}

void Fft::run(const float* in, float* out) const {
    auto* const preserved = const_cast<float*>(in);
    fftwf_execute_split_dft(plan_, preserved, preserved + in_imaginary_, out, out + out_imaginary_);
}

}  // namespace photoncal
