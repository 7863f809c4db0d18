#include "fit/projection.hpp"

#include <algorithm>

#include "support/simd.hpp"

namespace photoncal {
namespace {

// A pivot is at least this share of its diagonal element, so that rounding cannot make it zero.
constexpr double kLeastPivot = 1e-14;

// Rows are padded to whole blocks, so that no loop has a remainder.
constexpr std::size_t kBlock = 8;
constexpr std::size_t whole_blocks(std::size_t count) { return (count + kBlock - 1) / kBlock * kBlock; }
constexpr std::size_t kFirstColumn = whole_blocks(kOffCells);
// So many rows are subtracted from another in one pass over it.
constexpr std::size_t kAtOnce = 4;

// rows[row] -= Σ factors[k] · rows[k] for first ≤ k < end, in the columns from `from` on.
PHOTONCAL_INLINE void subtract(double* rows, std::size_t width, std::size_t row, std::size_t from,
                               const OffValues& factors, std::size_t first, std::size_t end) {
    double* __restrict const own = rows + (row * width);
    for (std::size_t k = first; k < end; k += kAtOnce) {
        std::array<const double*, kAtOnce> other{};
        std::array<double, kAtOnce> times{};
        for (std::size_t i = 0; i < kAtOnce; ++i) {
            other[i] = rows + (std::min(k + i, end - 1) * width);
            times[i] = k + i < end ? factors[k + i] : 0;
        }
        for (std::size_t block = from / kBlock * kBlock; block < width; block += kBlock) {
#pragma omp simd
            for (std::size_t j = block; j < block + kBlock; ++j) {
                own[j] -= ((times[0] * other[0][j]) + (times[1] * other[1][j])) +
                          ((times[2] * other[2][j]) + (times[3] * other[3][j]));
            }
        }
    }
}

// Solves A X = B in place, where each row holds A and then B. This is Gaussian elimination on the upper
// triangle; a covariance matrix needs no pivoting.
void solve(double* rows, std::size_t width) {
    OffValues inverse;
    OffValues factors;
    for (std::size_t i = 0; i < kOffCells; ++i) {
        const double least = kLeastPivot * rows[i * (width + 1)];
        for (std::size_t k = 0; k < i; ++k) factors[k] = rows[(k * width) + i] * inverse[k];
        subtract(rows, width, i, i, factors, 0, i);
        inverse[i] = 1 / std::max(rows[i * (width + 1)], least);
    }
    for (std::size_t i = kOffCells; i-- > 0;) {
        std::copy_n(rows + (i * width), kOffCells, factors.begin());
        subtract(rows, width, i, kFirstColumn, factors, i + 1, kOffCells);
        for (std::size_t j = kFirstColumn; j < width; ++j) rows[(i * width) + j] *= inverse[i];
    }
}

}  // namespace

Projection project(const std::vector<OffValues>& shapes, const OffValues& data,
                   const std::vector<double>& covariance) {
    const std::size_t count = shapes.size();
    const std::size_t width = kFirstColumn + whole_blocks(count + 1);
    Buffer<double> rows(kOffCells * width);
    double* const columns = rows.data() + kFirstColumn;
    for (std::size_t i = 0; i < kOffCells; ++i) {
        std::copy_n(&covariance[i * kOffCells], kOffCells, &rows[i * width]);
        for (std::size_t s = 0; s < count; ++s) columns[(i * width) + s] = shapes[s][i];
        columns[(i * width) + count] = 1;
    }
    solve(rows.data(), width);

    Projection result{{}, {}, std::vector<OffValues>(count), Likelihood(static_cast<int>(count))};
    double precision = 0;
    for (std::size_t i = 0; i < kOffCells; ++i) precision += result.average[i] = columns[(i * width) + count];
    for (double& weight : result.average) weight /= precision;
    std::vector<double>& information = result.likelihood.information;
    for (std::size_t s = 0; s < count; ++s) {
        OffValues& contrast = result.contrasts[s];
        const double lever = result.levers.emplace_back(dot(result.average, shapes[s].data()));
        for (std::size_t i = 0; i < kOffCells; ++i)
            contrast[i] = columns[(i * width) + s] - (lever * columns[(i * width) + count]);
        result.likelihood.score[s] = dot(contrast, data.data());
        for (std::size_t t = 0; t <= s; ++t)
            information[(s * count) + t] = information[(t * count) + s] = dot(contrast, shapes[t].data());
    }
    return result;
}

}  // namespace photoncal
