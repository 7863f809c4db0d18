#include "core/patch_spectra.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "core/lanes.hpp"

namespace photoncal {
namespace {

constexpr Index kSide = kPatchSide;
constexpr Index kHalf = kSide / 2;
// A block's pixels fit the second-level cache. The odd pitch keeps its rows out of each other's cache sets.
constexpr Index kBlockWidth = 512;
constexpr Index kPixelPitch = kBlockWidth + 16;
constexpr Index kPixelPlane = 2 * kSide * kPixelPitch;
// A line holds 32 real parts and then 32 imaginary parts.
constexpr Index kLine = 2 * kSide;
constexpr Index kSquare = kSide * kLine;
// Larger values, and NaN, are transformed as zero so that they cannot spoil the other patch of a pair.
constexpr float kLargest = 1e15F;

struct Window {
    alignas(kAlignment) std::array<float, kSide> w{}, w2{}, w4{};  // Σw² = 1, and w4 is scaled to sum to 1

    Window() {
        for (Index i = 0; i < kSide; ++i) {
            const double hann = 0.5 - (0.5 * std::cos(2 * M_PI * static_cast<double>(i) / kSide));
            w[i] = static_cast<float>(hann / std::sqrt(kSide * 3.0 / 8));
            w2[i] = static_cast<float>(std::pow(hann, 2) / (kSide * 3.0 / 8));
            w4[i] = static_cast<float>(std::pow(hann, 4) / (kSide * 35.0 / 128));
        }
    }
};
const Window kWindow;

// Weighted sums down each column of a strip.
struct Columns {
    alignas(kAlignment) std::array<float, kBlockWidth> mean, square, core_mean,
        core_square, change, low, high;
};

// Windows 32 columns of a strip along y, and sums them.
template <bool Pair>
PHOTONCAL_INLINE void window_columns(const float* __restrict pixels, float* __restrict out,
                                     Columns& __restrict columns, Index x) {
#pragma omp simd
    for (Index i = 0; i < kSide; ++i) {
        float mean = 0;
        float square = 0;
        float core_mean = 0;
        float core_square = 0;
        float change = 0;
        float low = pixels[x + i];
        float high = low;
#pragma GCC unroll 32
        for (Index y = 0; y < kSide; ++y) {
            float level = pixels[(y * kPixelPitch) + x + i];
            float noisy = level;
            low = level < low ? level : low;
            high = level > high ? level : high;
            if constexpr (Pair) {
                const float before = pixels[kPixelPlane + (y * kPixelPitch) + x + i];
                low = before < low ? before : low;
                high = before > high ? before : high;
                noisy = (level - before) * static_cast<float>(M_SQRT1_2);
                level = (level + before) * 0.5F;
            }
            const float windowed = noisy * kWindow.w[y];
            if constexpr (Pair) change += windowed * windowed;
            out[(y * kLine) + i] = std::abs(windowed) < kLargest ? windowed : 0;
            mean += kWindow.w2[y] * level;
            square += kWindow.w2[y] * (level * level);
            core_mean += kWindow.w4[y] * level;
            core_square += kWindow.w4[y] * (level * level);
        }
        columns.mean[x + i] = mean;
        columns.square[x + i] = square;
        columns.core_mean[x + i] = core_mean;
        columns.core_square[x + i] = core_square;
        columns.change[x + i] = change;
        columns.low[x + i] = low;
        columns.high[x + i] = high;
    }
}

// Windows a patch along x. `ring` holds the transforms of the last 64 columns.
PHOTONCAL_INLINE void window_rows(const float* __restrict ring, Index x, float* __restrict out) {
    for (Index i = 0; i < kSide; ++i) {
        const float* line = ring + (((x + i) % (2 * kSide)) * kLine);
#pragma omp simd
        for (Index k = 0; k < kLine; ++k) out[(i * kLine) + k] = line[k] * kWindow.w[i];
    }
}

// How many frequencies, of either sign, a cell spans along one axis.
constexpr float cell_width(Index cell) {
    return 4.0F - static_cast<float>(cell == 0) + static_cast<float>(cell == kCellsPerAxis - 1);
}

// Half the plane is summed, and untangling doubles the amplitudes.
constexpr Spectrum kCellScale = [] {
    Spectrum scale{};
    for (Index i = 0; i < kCells; ++i) {
        scale[i] = 0.5F / (cell_width(i / kCellsPerAxis) * cell_width(i % kCellsPerAxis));
    }
    return scale;
}();

// Power summed over the frequencies of each cell along y.
using RowPower = std::array<float, kCellsPerAxis * kSide>;

// Separates the two real patches of a transform, Z(k) ± conj Z(-k), and adds up their power.
PHOTONCAL_INLINE void fold_rows(const float* __restrict z, RowPower& __restrict upper,
                                RowPower& __restrict lower) {
#pragma GCC unroll 17
    for (Index ky = 0; ky <= kHalf; ++ky) {
        const float* line = z + (ky * kLine);
        const float* mirror = z + (((kSide - ky) % kSide) * kLine);
        const Index cell = std::min(ky / 2, kCellsPerAxis - 1) * kSide;
        const bool first = ky % 2 == 0 && ky < kHalf;
        const float weight = ky % kHalf == 0 ? 0.5F : 1.0F;  // these rows are their own mirror images
        const float real_zero = mirror[0];
        const float imaginary_zero = mirror[kSide];
#pragma omp simd
        for (int kx = 0; kx < static_cast<int>(kSide); ++kx) {
            const float real_wrapped = mirror[kSide - kx];
            const float imaginary_wrapped = mirror[kLine - kx];
            const float real = kx == 0 ? real_zero : real_wrapped;
            const float imaginary = kx == 0 ? imaginary_zero : imaginary_wrapped;
            const float a = line[kx] + real;
            const float b = line[kSide + kx] - imaginary;
            const float c = line[kx] - real;
            const float d = line[kSide + kx] + imaginary;
            upper[cell + kx] = (first ? 0 : upper[cell + kx]) + (weight * ((a * a) + (b * b)));
            lower[cell + kx] = (first ? 0 : lower[cell + kx]) + (weight * ((c * c) + (d * d)));
        }
    }
}

// Adds each negative frequency along x to its positive one, and those in pairs.
PHOTONCAL_INLINE void fold_columns(const RowPower& __restrict power, Spectrum& __restrict out) {
    static_assert(kCellsPerAxis == kLanes);
    for (Index cell = 0; cell < kCellsPerAxis; ++cell) {
        const float* row = &power[cell * kSide];
        const Lanes third = load(row + (2 * kLanes));
        const Lanes fourth = load(row + (3 * kLanes));
        const Lanes low = load(row) + shuffle<8, 7, 6, 5, 4, 3, 2, 1>(fourth, Lanes{});
        const Lanes high = load(row + kLanes) + shuffle<8, 7, 6, 5, 4, 3, 2, 1>(third, fourth);
        const Lanes nyquist = shuffle<8, 8, 8, 8, 8, 8, 8, 0>(third, Lanes{});
        const Lanes sums =
            shuffle<0, 2, 4, 6, 8, 10, 12, 14>(low, high) + shuffle<1, 3, 5, 7, 9, 11, 13, 15>(low, high);
        store(&out[cell * kLanes], (sums + nyquist) * load(&kCellScale[cell * kLanes]));
    }
}

PHOTONCAL_INLINE bool is_constant(const float* row) {
    // Two comparisons settle nearly every noisy row.
    return row[0] == row[kHalf] && row[0] == row[kSide - 1] && std::equal(row, row + kSide - 1, row + 1);
}

// Padding reaches a patch through one of its edges.
template <bool Pair>
PHOTONCAL_INLINE float padding_of(const float* pixels, const Columns& columns, Index x) {
    for (const Index edge : {Index{0}, kSide - 1}) {
        if (columns.low[x + edge] == columns.high[x + edge]) return columns.low[x + edge];
        const float* row = pixels + (edge * kPixelPitch) + x;
        if (is_constant(row)) return row[0];
        if (Pair && is_constant(row + kPixelPlane)) return row[kPixelPlane];
    }
    return std::numeric_limits<float>::quiet_NaN();
}

template <bool Pair>
PHOTONCAL_INLINE Moments moments_of(const float* pixels, const Columns& columns, Index x,
                                    const Spectrum& spectrum) {
    float mean = 0;
    float square = 0;
    float core_mean = 0;
    float core_square = 0;
    float change = 0;
    float low = columns.low[x];
    float high = columns.high[x];
#pragma omp simd reduction(+ : mean, square, core_mean, core_square, change) reduction(min : low) \
    reduction(max : high)
    for (Index i = 0; i < kSide; ++i) {
        mean += kWindow.w2[i] * columns.mean[x + i];
        square += kWindow.w2[i] * columns.square[x + i];
        core_mean += kWindow.w4[i] * columns.core_mean[x + i];
        core_square += kWindow.w4[i] * columns.core_square[x + i];
        if constexpr (Pair) change += kWindow.w2[i] * columns.change[x + i];
        low = columns.low[x + i] < low ? columns.low[x + i] : low;
        high = columns.high[x + i] > high ? columns.high[x + i] : high;
    }
    constexpr Index kMiddle = kCellsPerAxis / 2;
    float corner = 0;
    for (Index y = kMiddle; y < kCellsPerAxis; ++y) {
        const float* row = &spectrum[(y * kCellsPerAxis) + kMiddle];
        corner += (row[0] + row[1]) + (row[2] + row[3]);
    }
    return {mean,
            square - (mean * mean),
            core_mean,
            core_square - (core_mean * core_mean),
            change,
            low,
            high,
            padding_of<Pair>(pixels, columns, x),
            corner / (kMiddle * kMiddle)};
}

// The pixels of a block of patches.
struct Block {
    Index upper, lower;  // rows of the grid
    Index first, count;  // its columns
    Index top, left, height, width;
};

// Fetches the next block's pixels from memory a few rows at a time, while this block keeps the processor
// busy.
struct Fetcher {
    const Exposure* exposure;
    Block block;
    Index rows_at_once;
    Index row = 0;

    PHOTONCAL_INLINE void fetch() {
        for (const Index end = std::min(row + rows_at_once, block.height); row < end; ++row) {
            for (const Frame* frame : {exposure->frame, exposure->previous}) {
                if (frame == nullptr || frame->column_stride > 8) continue;
                const auto* pixels = pixel_at<std::byte>(*frame, block.top + row, block.left);
                const Index bytes = block.width * frame->column_stride;
                for (Index i = 0; i < bytes; i += kAlignment) __builtin_prefetch(pixels + i, 0, 2);
            }
        }
    }
};
constexpr Index kFetchesPerPatch = 4;

// A block's patches: `count` in each of its two strips of pixels.
struct Strips {
    Index count, step;
    std::array<const float*, 2> pixels;
    std::array<Moments*, 2> moments;
    std::array<Spectrum*, 2> spectra;
};

template <bool Pair>
PHOTONCAL_VECTORISED void transform(const Fft& fft, const Strips& strips, Fetcher next, float* scratch) {
    float* const ring = scratch;
    float* const in = scratch + (2 * kSquare);
    float* const out = scratch + (3 * kSquare);
    std::array<Columns, 2> columns;                     // NOLINT(*-member-init): written before it is read
    alignas(kAlignment) std::array<RowPower, 2> power;  // NOLINT(*-member-init): likewise
    Index done = 0;
    for (Index patch = 0; patch < strips.count; ++patch) {
        const Index x = patch * strips.step;
        next.fetch();
        for (; done < x + kSide; done += kSide) {
            for (Index s = 0; s < 2; ++s)
                window_columns<Pair>(strips.pixels[s], in + (s * kSide), columns[s], done);
            next.fetch();
            fft.run(in, ring + ((done % (2 * kSide)) * kLine));
        }
        window_rows(ring, x, in);
        next.fetch();
        fft.run(in, out);
        next.fetch();
        fold_rows(out, power[0], power[1]);
        for (Index s = 0; s < 2; ++s) {
            fold_columns(power[s], strips.spectra[s][patch]);
            strips.moments[s][patch] =
                moments_of<Pair>(strips.pixels[s], columns[s], x, strips.spectra[s][patch]);
        }
    }
}

Index patches_per_block(const Grid& grid) { return ((kBlockWidth - kSide) / grid.step) + 1; }
Index blocks_per_row(const Grid& grid) { return ((grid.columns - 1) / patches_per_block(grid)) + 1; }

Block block_at(const Grid& grid, Index index) {
    const Index upper = 2 * (index / blocks_per_row(grid));
    const Index lower = std::min(upper + 1, grid.rows - 1);  // a last, odd row is paired with itself
    const Index place = index % blocks_per_row(grid);
    const Index first = place * grid.columns / blocks_per_row(grid);
    const Index count = ((place + 1) * grid.columns / blocks_per_row(grid)) - first;
    return {upper,
            lower,
            first,
            count,
            grid.y(upper),
            grid.x(first),
            ((lower - upper) * grid.step) + kSide,
            ((count - 1) * grid.step) + kSide};
}

}  // namespace

// Reading across the batch and writing along the transform is the layout of FFTW's fastest vector code, and
// the transposition that it brings is the one that the second pass needs.
PatchSpectra::PatchSpectra()
    : fft_({kSide, kLine, 1}, {kSide, 1, kLine}, kSide, kSide),
      pixels_(2 * kPixelPlane),
      scratch_((4 * kSquare) + kLine) {}

Index PatchSpectra::bands(const Grid& grid) { return (grid.rows + 1) / 2; }

void PatchSpectra::measure(const Exposure& exposure, const Grid& grid, Index band, Moments* moments,
                           Spectrum* spectra) {
    const Index end = (band + 1) * blocks_per_row(grid);
    for (Index index = band * blocks_per_row(grid); index < end; ++index) {
        const Block block = block_at(grid, index);
        for (Index y = 0; y < block.height; ++y) {
            float* const row = &pixels_[y * kPixelPitch];
            exposure.read(*exposure.frame, block.top + y, block.left, block.width, row);
            if (exposure.previous != nullptr) {
                exposure.read(*exposure.previous, block.top + y, block.left, block.width, row + kPixelPlane);
            }
        }
        const Index a = (block.upper * grid.columns) + block.first;
        const Index b = (block.lower * grid.columns) + block.first;
        const Strips strips{block.count,
                            grid.step,
                            {pixels_.data(), &pixels_[(block.height - kSide) * kPixelPitch]},
                            {moments + a, moments + b},
                            {spectra + a, spectra + b}};
        const Block next = index + 1 < end ? block_at(grid, index + 1) : Block{};
        const Fetcher fetcher{&exposure, next, ((next.height - 1) / (kFetchesPerPatch * block.count)) + 1};
        if (exposure.previous != nullptr) {
            transform<true>(fft_, strips, fetcher, scratch_.data());
        } else {
            transform<false>(fft_, strips, fetcher, scratch_.data());
        }
    }
}

}  // namespace photoncal
