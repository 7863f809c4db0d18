#include "patches/spikes.hpp"

#include <array>
#include <cmath>
#include <optional>

#include "support/parallel.hpp"
#include "support/simd.hpp"

namespace photoncal {
namespace {

// Along both axes, this passes only the corner of the spectrum, and gives a lone pixel's own height.
constexpr Index kReach = 2;
constexpr std::array<float, (2 * kReach) + 1> kFilter{1.0F / 6, -4.0F / 6, 1, -4.0F / 6, 1.0F / 6};
constexpr Index kRowsPerTask = 32;

PHOTONCAL_INLINE float around(const float* pixel, Index pitch) {
    return 0.25F * (pixel[-1] + pixel[1] + pixel[-pitch] + pixel[pitch]);
}

// A quick first look, which lets through every spike and few other pixels.
bool any_stands_out(const float* row, Index count, Index pitch, NoiseLine noise) {
    int found = 0;
#pragma omp simd reduction(+ : found)
    for (Index x = 0; x < count; ++x) {
        const float level = around(row + x, pitch);
        const float height = (row[x] - level) * (1 / ((1 - kSpikeMismatch) * kSpikeSigmas));
        found += static_cast<int>(height * height > noise.at(level));
    }
    return found != 0;
}

std::optional<Spike> spike_at(const float* pixel, Index pitch, NoiseLine noise) {
    const float level = around(pixel, pitch);
    const float least = (kSpikeSigmas * std::sqrt(noise.at(level))) + (kSpikePhotons * noise.slope);
    if (!(std::abs(*pixel - level) > (1 - kSpikeMismatch) * least)) return std::nullopt;
    float height = 0;
    for (Index y = -kReach; y <= kReach; ++y) {
        for (Index x = -kReach; x <= kReach; ++x) {
            height += kFilter[y + kReach] * kFilter[x + kReach] * pixel[(y * pitch) + x];
        }
    }
    const float size = std::abs(height);
    const bool lone = size > least && std::abs(*pixel - level - height) < kSpikeMismatch * size;
    if (!lone) return std::nullopt;
    // The nearest value that a neighbour has, so that whole photon counts stay whole.
    const float wanted = *pixel - height;
    float value = *pixel;
    for (Index y = -kReach; y <= kReach; ++y) {
        for (Index x = -kReach; x <= kReach; ++x) {
            const float other = pixel[(y * pitch) + x];
            const float distance = std::abs(other - wanted);
            const bool beside = std::max(std::abs(y), std::abs(x)) == 1;
            if (beside && distance > 2 * kSpikeMismatch * size) return std::nullopt;  // the corner of an edge
            if (distance < std::abs(value - wanted)) value = other;
        }
    }
    return Spike{0, 0, value, size < 2 * least};
}

void search_row(const float* row, Index y, Index width, NoiseLine noise, std::vector<Spike>& found) {
    constexpr Index kRun = 64;
    for (Index first = kReach; first < width - kReach; first += kRun) {
        const Index count = std::min(kRun, width - kReach - first);
        if (!any_stands_out(row + first, count, width, noise)) continue;
        for (Index x = first; x < first + count; ++x) {
            if (const auto spike = spike_at(row + x, width, noise)) {
                found.push_back({y, x, spike->value, spike->faint});
            }
        }
    }
}

}  // namespace

std::vector<Spike> find_spikes(const Frame& frame, Units units, NoiseLine noise, int threads) {
    const Index rows = frame.height - (2 * kReach);
    const Index tasks = (rows + kRowsPerTask - 1) / kRowsPerTask;
    std::vector<std::vector<Spike>> found(tasks);
    std::vector<Buffer<float>> strips(threads);
    parallel_for(tasks, threads, [&](Index task, int worker) {
        const Index top = task * kRowsPerTask;
        const Index count = std::min(kRowsPerTask, rows - top);
        Buffer<float>& strip = strips[worker];
        strip.resize((kRowsPerTask + (2 * kReach)) * frame.width);
        for (Index y = 0; y < count + (2 * kReach); ++y) {
            read_row(frame, top + y, 0, frame.width, units, &strip[y * frame.width]);
        }
        for (Index y = kReach; y < kReach + count; ++y) {
            search_row(&strip[y * frame.width], top + y, frame.width, noise, found[task]);
        }
    });
    std::vector<Spike> spikes;
    for (const auto& some : found) spikes.insert(spikes.end(), some.begin(), some.end());
    return spikes;
}

}  // namespace photoncal
