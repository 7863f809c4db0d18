#include "patches/fine.hpp"

#include <cmath>
#include <limits>

#include "support/constants.hpp"
#include "support/lanes.hpp"

namespace photoncal {
namespace {

constexpr Index kSide = kFineSide;
static_assert(kSide == kLanes && kSide == kCellsPerAxis);

// The lines of the scratch space, each with a value for every column of a strip.
enum Line : std::uint8_t {
    kSum,
    kSquare,
    kBulge,
    kChange,
    kLow,
    kHigh,
    kLowBefore,
    kHighBefore,
    kTransformed,                    // a line for each frequency along y
    kPixels = kTransformed + kSide,  // a line for each row
    kPixelsBefore = kPixels + kSide,
    kLines = kPixelsBefore + kSide
};

struct Tables {
    Cosines cosines;
    std::array<float, kSide> bulge;  // the last cosine's square, less an even weight
};

const Tables kTables = [] {
    Tables tables{};
    for (Index x = 0; x < kSide; ++x) {
        for (Index k = 0; k < kSide; ++k) {
            const double cosine = std::cos(kPi * static_cast<double>(k * ((2 * x) + 1)) / (2 * kSide));
            tables.cosines[x][k] = static_cast<float>(cosine * std::sqrt((k == 0 ? 1.0 : 2.0) / kSide));
        }
        tables.bulge[x] = (tables.cosines[x].back() * tables.cosines[x].back()) - (1.0F / kSide);
    }
    return tables;
}();

// The work along y, which patches that overlap share. `at` is the scratch space from a column on.
template <bool Pair>
PHOTONCAL_INLINE void transform_columns(const Tables& tables, float* at, Index pitch) {
    std::array<Lanes, kSide> noisy;  // NOLINT(*-member-init): written before it is read
    Lanes sum{}, square{}, bulge{}, change{};
    Lanes low = load(at + (kPixels * pitch));
    Lanes high = low;
    Lanes low_before = load(at + ((Pair ? kPixelsBefore : kPixels) * pitch));
    Lanes high_before = low_before;
    PHOTONCAL_UNROLL(8)
    for (Index y = 0; y < kSide; ++y) {
        Lanes level = noisy[y] = load(at + ((kPixels + y) * pitch));
        low = least(low, level);
        high = most(high, level);
        if constexpr (Pair) {
            const Lanes before = load(at + ((kPixelsBefore + y) * pitch));
            low_before = least(low_before, before);
            high_before = most(high_before, before);
            noisy[y] = static_cast<float>(kSqrt2 / 2) * (level - before);
            level = 0.5F * (level + before);
            change += noisy[y] * noisy[y];
        }
        sum += level;
        square += level * level;
        bulge += tables.bulge[y] * level;
    }
    const std::array sums{
        sum, square, bulge, change, low, high, Pair ? low_before : low, Pair ? high_before : high};
    for (Index line = 0; line < kTransformed; ++line) store(at + (line * pitch), sums[line]);
    PHOTONCAL_UNROLL(8)
    for (Index k = 0; k < kSide; ++k) {
        Lanes amplitude{};
        // Even frequencies are symmetric about the middle, and odd ones antisymmetric.
        PHOTONCAL_UNROLL(4)
        for (Index y = 0; y < kSide / 2; ++y) {
            const Lanes mirror = noisy[kSide - 1 - y];
            amplitude += tables.cosines[y][k] * (k % 2 == 0 ? noisy[y] + mirror : noisy[y] - mirror);
        }
        store(at + ((kTransformed + k) * pitch), amplitude);
    }
}

PHOTONCAL_INLINE PatchMoments measure_patch(const Tables& tables, const float* at, Index pitch,
                                            Spectrum& spectrum) {
    Lanes outer{}, middle{}, lowest{};
    PHOTONCAL_UNROLL(8)
    for (Index k = 0; k < kSide; ++k) {
        const float* const columns = at + ((kTransformed + k) * pitch);
        Lanes amplitude{};
        PHOTONCAL_UNROLL(8)
        for (Index x = 0; x < kSide; ++x) amplitude += columns[x] * load(tables.cosines[x].data());
        const Lanes power = amplitude * amplitude;
        store(&spectrum[k * kSide], power);
        outer += power * load(&kOuterRing.weights[k * kSide]);
        middle += power * load(&kMiddleRing.weights[k * kSide]);
        lowest += power * load(&kLowRing.weights[k * kSide]);
    }
    const auto line = [&](Line name) { return load(at + (name * pitch)); };
    const auto sums = floats_of(totals({line(kSum), line(kSquare), line(kChange), line(kBulge),
                                        line(kSum) * load(tables.bulge.data()), outer, middle, lowest}));
    const float low = folded<least>(line(kLow));
    const float high = folded<most>(line(kHigh));
    const float low_before = folded<least>(line(kLowBefore));
    const float high_before = folded<most>(line(kHighBefore));
    PatchMoments patch{};
    patch.mean = patch.core_mean = sums[0] / kCells;
    patch.spread = patch.core_spread = (sums[1] / kCells) - (patch.mean * patch.mean);
    patch.change = sums[2] / kCells;
    patch.bulge = {sums[3] / kSide, sums[4] / kSide};
    patch.corner = sums[5];
    patch.middle = sums[6];
    patch.lowest = sums[7];
    patch.low = std::min(low, low_before);
    patch.high = std::max(high, high_before);
    // A constant edge, as for the large patches, would turn up by chance in so few pixels.
    patch.padding = low_before == high_before ? low_before : std::numeric_limits<float>::quiet_NaN();
    if (low == high) patch.padding = low;
    return patch;
}

template <bool Pair>
void sweep(const Exposure& exposure, const Grid& grid, Index row, Buffer<float>& scratch,
           PatchMoments* moments, Spectrum* spectra) {
    // An odd number of cache lines, so that the lines do not compete for one place in the cache.
    const Index width = exposure.frame->width;
    const Index pitch = round_up(width, 4 * kLanes) + (2 * kLanes);
    scratch.resize(kLines * pitch);
    for (Index y = 0; y < kSide; ++y) {
        read_row(*exposure.frame, grid.y(row) + y, 0, width, exposure.units, &scratch[(kPixels + y) * pitch]);
        if constexpr (Pair) {
            read_row(*exposure.previous, grid.y(row) + y, 0, width, exposure.units,
                     &scratch[(kPixelsBefore + y) * pitch]);
        }
    }
    const Tables tables = kTables;  // a copy, which no store can change
    for (Index x = 0; x < width; x += kLanes) transform_columns<Pair>(tables, &scratch[x], pitch);
    for (Index column = 0; column < grid.columns; ++column) {
        const Index place = (row * grid.columns) + column;
        moments[place] = measure_patch(tables, &scratch[grid.x(column)], pitch, spectra[place]);
    }
}

// Between the powers of two patches this far apart, in the upper half of the frequencies. Two powers
// correlate as the square of their amplitudes' correlation.
double correlation_at(Index spacing) {
    constexpr Index kHalf = kSide / 2;
    double shared = 0;
    for (Index k = kHalf; k < kSide; ++k) {
        for (Index other = kHalf; other < kSide; ++other) {
            double product = 0;
            for (Index x = spacing; x < kSide; ++x)
                product += kTables.cosines[x][k] * kTables.cosines[x - spacing][other];
            shared += product * product / kHalf;
        }
    }
    return shared;
}

}  // namespace

const Cosines& fine_cosines() { return kTables.cosines; }

double fine_overlap(const Grid& grid) {
    const auto along = [](Index spacing, Index patches) {
        return 1 + (2 * correlation_at(spacing) * static_cast<double>(patches - 1) /
                    static_cast<double>(patches));
    };
    return along(grid.y_spacing, grid.rows) * along(grid.x_spacing, grid.columns);
}

double fine_overlap_in_slope(const Grid& grid, const std::vector<PatchMoments>& moments,
                             const std::vector<PatchStatus>& statuses, const LineSums& line, Units units) {
    if (!(line.xy > 0)) return fine_overlap(grid);
    // Each patch's influence on the slope, times the standard deviation of its power.
    std::vector<float> levers(moments.size());
    const auto centre = static_cast<float>((line.x - units.pedestal) * units.scale);
    const auto signal = static_cast<float>(line.y / line.slope() * units.scale);
    for (std::size_t i = 0; i < moments.size(); ++i) {
        const float rise = moments[i].mean - centre;
        if (is_used(statuses[i])) levers[i] = rise / std::max(signal + rise, signal / 2);
    }
    double own = 0;
    double down = 0;
    double across = 0;
    for (Index i = 0; i < grid.size(); ++i) {
        own += levers[i] * levers[i];
        if (i >= grid.columns) down += levers[i] * levers[i - grid.columns];
    }
    for (Index row = 0; row < grid.size(); row += grid.columns) {
        for (Index i = row + 1; i < row + grid.columns; ++i) across += levers[i] * levers[i - 1];
    }
    if (!std::isnormal(own)) return fine_overlap(grid);
    const auto along = [&](Index spacing, double products) {
        return 1 + (2 * correlation_at(spacing) * std::max(products / own, 0.0));
    };
    return along(grid.y_spacing, down) * along(grid.x_spacing, across);
}

void measure_fine(const Exposure& exposure, const Grid& grid, Index row, Buffer<float>& scratch,
                  PatchMoments* moments, Spectrum* spectra) {
    if (exposure.previous != nullptr) {
        sweep<true>(exposure, grid, row, scratch, moments, spectra);
    } else {
        sweep<false>(exposure, grid, row, scratch, moments, spectra);
    }
}

}  // namespace photoncal
