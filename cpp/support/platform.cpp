#include "support/platform.hpp"

#include <chrono>
#include <memory>
#include <thread>

#ifndef _WIN32
#include <pthread.h>
#include <sys/mman.h>
#endif

namespace photoncal {

const char* instruction_set() {
#ifdef __AVX512F__
    return "AVX-512";
#elif defined(__AVX2__)
    return "AVX2";
#elif defined(__x86_64__) || defined(_M_X64)
    return "SSE2";
#elif defined(__ARM_NEON) || defined(_M_ARM64)
    return "NEON";
#else
    return "plain";
#endif
}

void prefer_huge_pages([[maybe_unused]] void* start, [[maybe_unused]] std::size_t bytes) {
#ifdef MADV_HUGEPAGE
    constexpr std::size_t kHugePage = std::size_t{1} << 21U;
    if (std::align(kHugePage, kHugePage, start, bytes) != nullptr) {
        madvise(start, bytes / kHugePage * kHugePage, MADV_HUGEPAGE);
    }
#endif
}

#ifdef _WIN32
bool on_fork(void (* /*before*/)(), void (* /*in_parent*/)(), void (* /*in_child*/)()) { return false; }
#else
bool on_fork(void (*before)(), void (*in_parent)(), void (*in_child)()) {
    return pthread_atfork(before, in_parent, in_child) == 0;
}
#endif

void wait_for_exit() {
    for (;;) std::this_thread::sleep_for(std::chrono::hours(1));
}

}  // namespace photoncal
