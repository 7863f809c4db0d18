#include "paper/dft.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <limits>
#include <utility>
#include <vector>

#include "paper/radix.hpp"
#include "support/fft.hpp"
#include "support/lanes.hpp"

namespace photoncal {
namespace {

// Costs are nanoseconds for each element, as measured with AVX2. They only rank the choices.
struct Leaf {
    Index length;
    double cost;
};
constexpr std::array<Leaf, 24> kLeaves{
    {{1, 2.0},  {2, 1.3},   {3, 1.4},  {4, 1.2},   {5, 1.4},   {6, 1.3},   {7, 1.5},    {8, 1.3},
     {9, 1.6},  {10, 1.4},  {11, 1.8}, {12, 1.4},  {13, 1.9},  {14, 1.6},  {15, 1.7},   {16, 1.5},
     {20, 1.5}, {32, 1.55}, {64, 1.6}, {128, 2.1}, {256, 2.0}, {512, 2.2}, {1024, 2.4}, {2048, 2.7}}};
constexpr Index kLargestCodelet = 64;
// Longer leaves are slower by this factor when they come in a batch, and so are read with a stride.
constexpr double kStridePenalty = 1.4;
constexpr double kStepCost = 0.5;
constexpr double kStepCostPerRadix = 0.04;
constexpr double kPointwiseCost = 0.7;
constexpr double kPermutationCost = 0.6;
// Small primes are joined up to this radix, below which a step costs less than its pass over the data.
constexpr Index kJoinedRadix = 9;

std::vector<Index> prime_factors(Index number) {
    std::vector<Index> primes;
    for (Index prime = 2; prime * prime <= number; ++prime) {
        for (; number % prime == 0; number /= prime) primes.push_back(prime);
    }
    if (number > 1) primes.push_back(number);
    return primes;
}

struct Factors {
    Index length = 0;
    Index leaf = 0;
    std::vector<Index> radices;
    double cost = std::numeric_limits<double>::infinity();  // of the whole transform
};

Factors factorise(Index length) {
    Factors best;
    for (const Leaf& leaf : kLeaves) {
        if (length % leaf.length != 0) continue;
        std::vector<Index> radices;
        for (const Index prime : prime_factors(length / leaf.length)) {
            if (radices.empty() || radices.back() * prime > kJoinedRadix) radices.push_back(1);
            radices.back() *= prime;
        }
        if (!radices.empty() && radices.back() > kMaxRadix) continue;
        double cost = leaf.cost * (leaf.length > kLargestCodelet && !radices.empty() ? kStridePenalty : 1);
        Index done = leaf.length;
        for (const Index radix : radices) {
            const double waste = static_cast<double>(round_up(done, kComplex)) / static_cast<double>(done);
            cost += waste * (kStepCost + (kStepCostPerRadix * static_cast<double>(radix)));
            done *= radix;
        }
        cost *= static_cast<double>(length);
        if (cost < best.cost) best = {length, leaf.length, radices, cost};
    }
    return best;
}

// The cheapest of the lengths from `least` up to the next power of two.
Factors factorise_at_least(Index least) {
    Factors best;
    for (Index odd = 1; odd < 16; odd += 2) {
        Index length = odd;
        while (length < least) length *= 2;
        Factors factors = factorise(length);
        if (factors.cost < best.cost) best = std::move(factors);
    }
    return best;
}

class Factored final : public Dft {
  public:
    explicit Factored(const Factors& factors)
        : leaves_({factors.leaf, 2 * factors.length / factors.leaf, 2}, {batch(factors), 2, 2 * factors.leaf},
                  1, 1),
          size_(padded(batch(factors) * factors.leaf)) {
        Index done = factors.leaf;
        for (const Index radix : factors.radices) {
            steps_.emplace_back(radix, done, factors.length / done / radix);
            done *= radix;
        }
    }

    [[nodiscard]] Index scratch_size() const override { return 2 * size_; }

    void run(const float* in, float* out, float* scratch) const override {
        float* from = steps_.empty() ? out : scratch;
        float* spare = scratch + size_;
        leaves_.run(in, from);
        for (const RadixStep& step : steps_) {
            step.run(from, &step == &steps_.back() ? out : spare);
            std::swap(from, spare);
        }
    }

  private:
    // FFTW's small codelets are vectorised across the batch, if it is whole vectors. The surplus is ignored.
    static Index batch(const Factors& factors) {
        const Index count = factors.length / factors.leaf;
        return count > 1 && factors.leaf <= kLargestCodelet ? round_up(count, kComplex) : count;
    }

    Fft leaves_;
    Index size_;
    std::vector<RadixStep> steps_;
};

void multiply(const float* a, const float* b, Index count, float* out) {
    for (Index i = 0; i < 2 * count; i += kLanes) store(out + i, product(load(a + i), load(b + i)));
}

// out[k] = last[-k] * b[k]
void multiply_backwards(const float* last, const float* b, Index count, float* out) {
    for (Index i = 0; i < 2 * count; i += kLanes) {
        store(out + i, product(reversed(load(last + 2 - kLanes - i)), load(b + i)));
    }
}

// The spectrum of a convolution's kernel, scaled so that a second forward transform completes the
// convolution, in reverse order.
Buffer<float> kernel_spectrum(const Factored& dft, const Buffer<float>& kernel, Index length) {
    Buffer<float> spectrum(padded(length));
    Buffer<float> scratch(dft.scratch_size());
    dft.run(kernel.data(), spectrum.data(), scratch.data());
    for (float& value : spectrum) value /= static_cast<float>(length);
    return spectrum;
}

// Rader's algorithm: in the order of a primitive root's powers, a transform of prime length is a cyclic
// convolution that is one shorter.
class Rader final : public Dft {
  public:
    explicit Rader(const Factors& cycle) : dft_(cycle), size_(padded(cycle.length)) {
        const Index prime = cycle.length + 1;
        for (Index root = 2; static_cast<Index>(order_.size()) != cycle.length; ++root) {
            order_ = {1};
            for (Index power = root; power != 1; power = power * root % prime) {
                order_.push_back(static_cast<std::int32_t>(power));
            }
        }
        Buffer<float> kernel(size_);
        for (Index i = 0; i < cycle.length; ++i) {
            unit_root(order_[(cycle.length - i) % cycle.length], prime, &kernel[2 * i]);
        }
        spectrum_ = kernel_spectrum(dft_, kernel, cycle.length);
    }

    [[nodiscard]] Index scratch_size() const override { return size_ + dft_.scratch_size(); }

    void run(const float* in, float* out, float* scratch) const override {
        const auto count = static_cast<Index>(order_.size());
        const std::int32_t* const order = order_.data();
        PHOTONCAL_UNROLL(4)
        for (Index i = 0; i < count; ++i) copy_one(in + (Index{2} * order[i]), scratch + (2 * i));
        dft_.run(scratch, out, scratch + size_);
        const std::array<float, 2> sum{in[0] + out[0], in[1] + out[1]};
        multiply(out, spectrum_.data(), count, out);
        out[0] += in[0];
        out[1] += in[1];
        dft_.run(out, scratch, scratch + size_);
        PHOTONCAL_UNROLL(4)
        for (Index i = 0; i < count; ++i) copy_one(scratch + (2 * i), out + (Index{2} * order[i]));
        copy_one(sum.data(), out);
    }

  private:
    static void copy_one(const float* from, float* to) { std::memcpy(to, from, 2 * sizeof(float)); }

    Factored dft_;
    Index size_;
    std::vector<std::int32_t> order_;
    Buffer<float> spectrum_;
};

// Bluestein's algorithm: any transform is a convolution with a chirp, at any length from twice its own.
class Bluestein final : public Dft {
  public:
    Bluestein(Index length, const Factors& cycle)
        : dft_(cycle), length_(length), cycle_(cycle.length), chirp_(padded(length)) {
        for (Index i = 0; i < length; ++i) unit_root(i * i, 2 * length, &chirp_[2 * i]);
        // Shifted so that the reversed result lies in one piece at the start.
        Buffer<float> kernel(padded(cycle_));
        for (Index lag = 1 - length; lag < length; ++lag) {
            const Index at = (lag - (length - 1) + cycle_) % cycle_;
            kernel[2 * at] = chirp_[2 * std::abs(lag)];
            kernel[(2 * at) + 1] = -chirp_[(2 * std::abs(lag)) + 1];
        }
        spectrum_ = kernel_spectrum(dft_, kernel, cycle_);
    }

    [[nodiscard]] Index scratch_size() const override { return (2 * padded(cycle_)) + dft_.scratch_size(); }

    void run(const float* in, float* out, float* scratch) const override {
        float* const spectrum = scratch;
        float* const signal = scratch + padded(cycle_);
        float* const rest = signal + padded(cycle_);
        multiply(in, chirp_.data(), length_, signal);
        std::fill(signal + (2 * length_), signal + (2 * cycle_), 0.0F);
        dft_.run(signal, spectrum, rest);
        multiply(spectrum, spectrum_.data(), cycle_, spectrum);
        dft_.run(spectrum, signal, rest);
        multiply_backwards(signal + (2 * (length_ - 1)), chirp_.data(), length_, out);
    }

  private:
    Factored dft_;
    Index length_, cycle_;
    Buffer<float> chirp_, spectrum_;
};

double convolution_cost(const Factors& cycle, double extra) {
    return (2 * cycle.cost) + ((kPointwiseCost + extra) * static_cast<double>(cycle.length));
}

}  // namespace

std::unique_ptr<const Dft> plan_dft(Index length) {
    const Factors direct = factorise(length);
    const Factors shorter = prime_factors(length).size() == 1 ? factorise(length - 1) : Factors{};
    const Factors longer = factorise_at_least((2 * length) - 1);
    const double rader = convolution_cost(shorter, 2 * kPermutationCost);
    const double bluestein = convolution_cost(longer, kPointwiseCost);
    if (direct.cost <= std::min(rader, bluestein)) return std::make_unique<Factored>(direct);
    if (rader <= bluestein) return std::make_unique<Rader>(shorter);
    return std::make_unique<Bluestein>(length, longer);
}

}  // namespace photoncal
