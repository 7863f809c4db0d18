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

PHOTONCAL_INLINE void subtract(double* __restrict from, const double* __restrict row, double times,
                               std::size_t first, std::size_t end) {
    for (std::size_t block = first; block < end; block += kBlock) {
#pragma omp simd
        for (std::size_t i = block; i < block + kBlock; ++i) from[i] -= times * row[i];
    }
}

// Each row holds the matrix and then the columns, which become its inverse times them. This is elimination on
// the upper triangle; a covariance needs no pivoting.
PHOTONCAL_VECTORISED void solve(double* rows, std::size_t width) {
    OffValues inverse;
    for (std::size_t k = 0; k < kOffCells; ++k) inverse[k] = kLeastPivot * rows[k * (width + 1)];
    for (std::size_t k = 0; k < kOffCells; ++k) {
        const double* const row = rows + (k * width);
        inverse[k] = 1 / std::max(row[k], inverse[k]);
        for (std::size_t i = k + 1; i < kOffCells; ++i) {
            subtract(rows + (i * width), row, row[i] * inverse[k], i / kBlock * kBlock, width);
        }
    }
    for (std::size_t k = kOffCells; k-- > 0;) {
        double* const solved = rows + (k * width);
        for (std::size_t j = kFirstColumn; j < width; ++j) solved[j] *= inverse[k];
        for (std::size_t i = 0; i < k; ++i) {
            subtract(rows + (i * width), solved, rows[(i * width) + k], kFirstColumn, width);
        }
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
