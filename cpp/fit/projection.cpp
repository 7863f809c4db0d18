#include "fit/projection.hpp"

#include <algorithm>

#include "support/simd.hpp"

namespace photoncal {
namespace {

// Of a row's own variance, the least that the rows before it can leave unexplained.
constexpr double kLeastPivot = 1e-14;

// Rows are padded to whole blocks, so that no loop has a remainder.
constexpr std::size_t kBlock = 8;
constexpr std::size_t whole_blocks(std::size_t count) { return (count + kBlock - 1) / kBlock * kBlock; }
constexpr std::size_t kFirstColumn = whole_blocks(kOffCells);
// So many rows are taken from another in one pass over it.
constexpr std::size_t kAtOnce = 4;

// From one row, from column `from` on, takes each of the rows from `first` up to `end` times its factor.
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

// Each row holds the matrix and then the columns, which become its inverse times them. This is elimination on
// the upper triangle; a covariance needs no pivoting.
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

Projection project(const std::vector<OffValues>& vectors, const std::vector<double>& covariance) {
    const std::size_t count = vectors.size();
    const std::size_t width = kFirstColumn + whole_blocks(count + 1);
    Buffer<double> rows(kOffCells * width);
    double* const columns = rows.data() + kFirstColumn;
    for (std::size_t i = 0; i < kOffCells; ++i) {
        std::copy_n(&covariance[i * kOffCells], kOffCells, &rows[i * width]);
        for (std::size_t v = 0; v < count; ++v) columns[(i * width) + v] = vectors[v][i];
        columns[(i * width) + count] = 1;
    }
    solve(rows.data(), width);

    Projection result{{}, 0, {}, std::vector<OffValues>(count), std::vector<double>(count * count)};
    double precision = 0;
    for (std::size_t i = 0; i < kOffCells; ++i) precision += result.average[i] = columns[(i * width) + count];
    result.variance = 1 / precision;
    for (double& weight : result.average) weight /= precision;
    for (std::size_t v = 0; v < count; ++v) {
        const double lever = result.levers.emplace_back(dot(result.average, vectors[v].data()));
        for (std::size_t i = 0; i < kOffCells; ++i) {
            result.contrasts[v][i] = columns[(i * width) + v] - (lever * columns[(i * width) + count]);
        }
        for (std::size_t w = 0; w <= v; ++w) {
            result.information[(v * count) + w] = result.information[(w * count) + v] =
                dot(result.contrasts[v], vectors[w].data());
        }
    }
    return result;
}

}  // namespace photoncal
