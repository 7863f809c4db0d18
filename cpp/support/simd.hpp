// Sums that compilers vectorise, and buffers aligned for vector loops.
#pragma once

#include <cstddef>
#include <new>
#include <vector>

#include "support/platform.hpp"

namespace photoncal {

// A cache line, which also satisfies every vector width that FFTW uses.
constexpr std::size_t kAlignment = 64;

template <class Values>
PHOTONCAL_INLINE double dot(const Values& a, const double* b) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (std::size_t i = 0; i < a.size(); ++i) sum += a[i] * b[i];
    return sum;
}

// w · matrix · w.
template <class Values>
PHOTONCAL_INLINE double quadratic(const Values& w, const double* matrix) {
    double sum = 0;
    for (std::size_t i = 0; i < w.size(); ++i) sum += w[i] == 0 ? 0 : w[i] * dot(w, matrix + (i * w.size()));
    return sum;
}

template <class T>
struct AlignedAllocator {
    using value_type = T;
    AlignedAllocator() = default;
    template <class U>
    explicit AlignedAllocator(const AlignedAllocator<U>& /*other*/) {}
    T* allocate(std::size_t count) {
        return static_cast<T*>(::operator new(count * sizeof(T), std::align_val_t{kAlignment}));
    }
    void deallocate(T* data, std::size_t /*count*/) { ::operator delete(data, std::align_val_t{kAlignment}); }
    bool operator==(const AlignedAllocator& /*other*/) const { return true; }
    bool operator!=(const AlignedAllocator& /*other*/) const { return false; }
};

template <class T>
using Buffer = std::vector<T, AlignedAllocator<T>>;

}  // namespace photoncal
