#include "paper/band.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

namespace photoncal {
namespace {

constexpr Index kRowPairs = Band::kGroup / 2;
constexpr Index kLine = 2 * kLanes;  // floats in a cache line
// Sums move from float to double after this many complex numbers, which keeps their error near 1e-7.
constexpr Index kRun = 1024;
// Pairs ahead for which the first pass asks for the cache line that it will write.
constexpr Index kAhead = 12;
// By this far into a row, the processor fetches ahead by itself.
constexpr Index kPrefetchedBytes = 2048;

// Rows are taken out of order, and a tile's are short, so the processor does not see the next one coming.
void prefetch_row(const Frame& image, Index y) {
    if (image.column_stride <= 0 || image.column_stride > Index{sizeof(double)}) return;
    const std::byte* const row = image.data + (y * image.row_stride);
    const Index bytes = std::min(image.width * image.column_stride, kPrefetchedBytes);
    for (Index at = 0; at < bytes; at += kAlignment) prefetch(row + at);
}

// Reorders rows `a` and `b` into one complex line, and returns the sum of their squares.
double pack(const float* a, const float* b, Index count, float* line) {
    Lanes squares{};
    Index x = 0;
    for (; x + kLanes <= count; x += kLanes) {
        const Lanes real = load(a + x);
        const Lanes imaginary = load(b + x);
        store(line + x, shuffle<0, 8, 2, 10, 4, 12, 6, 14>(real, imaginary));
        store(line + (2 * count) - x - kLanes, shuffle<7, 15, 5, 13, 3, 11, 1, 9>(real, imaginary));
        squares += (real * real) + (imaginary * imaginary);
    }
    double sum = total(squares);
    for (; x < count; ++x) {
        float* const to = line + (x % 2 == 0 ? x : (2 * count) - x - 1);
        to[0] = a[x];
        to[1] = b[x];
        sum += (a[x] * a[x]) + (b[x] * b[x]);
    }
    return sum;
}

// Turns the spectra of a group's rows into coefficients, and transposes those into the columns' lines.
void scatter(const Dct& dct, const float* spectra, Index pitch, float* columns) {
    const Index size = dct.spectrum_size();
    const Index length = dct.length();
    for (Index k = 0; k < length; k += kComplex, columns += 2 * pitch) {
        if (k + (2 * kAhead) < length) {
            prefetch<Cache::kFirstLevel>(columns + (kAhead * pitch));
            prefetch<Cache::kFirstLevel>(columns + ((kAhead + 1) * pitch));
        }
        std::array<Lanes, kRowPairs> rows;
        for (Index i = 0; i < kRowPairs; ++i) rows[i] = dct.coefficients(spectra + (i * size), k);
        for (Index i = 0; i < kRowPairs; i += 2) {
            float* const to = columns + (i * kComplex);
            store(to, shuffle<0, 2, 1, 3, 8, 10, 9, 11>(rows[i], rows[i + 1]));
            store(to + pitch, shuffle<4, 6, 5, 7, 12, 14, 13, 15>(rows[i], rows[i + 1]));
        }
    }
}

// Of the squared coefficients from `begin` up to `end`, in the lanes whose weight is 1.
double sum_squares(const Dct& dct, const float* spectrum, Index begin, Index end, const Lanes& weight) {
    double sum = 0;
    for (Index k = begin; k < end;) {
        Lanes squares{};
        for (const Index stop = std::min(k + kRun, end - (kComplex - 1)); k < stop; k += kComplex) {
            const Lanes c = dct.coefficients(spectrum, k);
            squares += c * c;
        }
        if (k < end && end - k < kComplex) {
            static constexpr std::array<float, 2 * kLanes> kRamp{1, 1, 1, 1, 1, 1, 1, 1};
            const Lanes c = dct.coefficients(spectrum, k);
            squares += c * c * load(kRamp.data() + kLanes - (2 * (end - k)));
            k = end;
        }
        sum += total(squares * weight);
    }
    return sum;
}

// Columns that lie wholly beyond the cut-off need no transform (Parseval). The cross is projected out
// of the samples and not taken off the total, where a strong stripe would cancel the noise away.
double whole_energy(const Dct& dct, const float* line, bool cross) {
    const float* const flat = dct.basis(0);
    const float* const wave = dct.basis(1);
    const Index size = 2 * dct.length();
    Lanes level{};
    Lanes tilt{};
    for (Index i = 0; cross && i < size; i += kLanes) {
        level += load(line + i) * load(flat + i);
        tilt += load(line + i) * load(wave + i);
    }
    level = summed(level);
    tilt = summed(tilt);
    double sum = 0;
    for (Index i = 0; i < size;) {
        Lanes squares{};
        for (const Index stop = std::min(i + (2 * kRun), size); i < stop; i += kLanes) {
            const Lanes rest = load(line + i) - (level * load(flat + i)) - (tilt * load(wave + i));
            squares += rest * rest;
        }
        sum += total(squares);
    }
    return sum * static_cast<double>(dct.length()) / 2;
}

// Whether hypot(y, x), correctly rounded, exceeds the radius. Bins do lie on the circle, and each C library's
// hypot would put others inside it. Here the leading half of each square is exact.
bool lies_beyond(double y, double x, double radius) {
    const auto square = [](double value) {
        const double leading = static_cast<float>(value);
        return std::pair{leading * leading, (value - leading) * (value + leading)};
    };
    const auto [larger, larger_rest] = square(std::max(y, x));
    const auto [smaller, smaller_rest] = square(std::min(y, x));
    const auto [limit, limit_rest] = square(radius);
    const double rounding = radius * (std::nextafter(radius, 2 * radius) - radius);
    return larger - limit + smaller + (larger_rest + smaller_rest - limit_rest) > rounding;
}

}  // namespace

Band::Band(std::shared_ptr<const Dct> down, std::shared_ptr<const Dct> across, Cutoff cutoff)
    : down_(std::move(down)),
      across_(std::move(across)),
      // An odd number of cache lines, so that the columns do not compete for the same cache sets.
      pitch_(round_up(padded(down_->length()) - kLine, 2 * kLine) + kLine),
      lowest_(cutoff.cross ? 2 : 0),
      first_(2 * pairs(), down_->length()),
      to_power_(4 / static_cast<double>(down_->length() * across_->length())) {
    const auto fraction = [](Index k, const Dct& dct) {
        return static_cast<double>(k) / static_cast<double>(dct.length());
    };
    Index ky = down_->length();
    for (Index kx = lowest_; kx < across_->length(); ++kx) {
        const double x = fraction(kx, *across_) * (cutoff.y / cutoff.x);
        while (ky > lowest_ && lies_beyond(fraction(ky - 1, *down_), x, cutoff.y)) --ky;
        first_[kx] = ky;
        bins_ += (static_cast<double>(down_->length() - ky) - (ky == 0 ? 0.5 : 0)) * (kx == 0 ? 0.5 : 1);
    }
    first_.back() = ky;  // an odd width leaves a column of zeros
}

Index Band::scratch_size() const {
    return std::max(((kRowPairs + 2) * across_->spectrum_size()) + across_->scratch_size(),
                    down_->spectrum_size() + down_->scratch_size());
}

PixelSums Band::transform_rows(const Frame& image, Units units, Index begin, Index end, float* columns,
                               float* scratch, Tails* tails) const {
    const Index size = across_->spectrum_size();
    float* const spectra = scratch + Dct::kLead;
    float* const line = scratch + (kRowPairs * size);
    const std::array<float*, 2> rows{line + size, line + size + round_up(image.width, kLine)};
    float* const rest = line + (2 * size);
    PixelSums sums;
    for (Index group = begin; group < end; ++group) {
        for (Index pair = 0; pair < kRowPairs; ++pair) {
            for (Index i = 0; i < 2; ++i) {
                const Index position = (group * kGroup) + (2 * pair) + i;
                if (position + 2 < image.height) prefetch_row(image, down_->sample_at(position + 2));
                if (position < image.height) {
                    read_row(image, down_->sample_at(position), 0, image.width, units, rows[i]);
                    if (tails != nullptr) tails->add_row(rows[i], image.width);
                } else {
                    std::fill_n(rows[i], image.width, 0.0F);
                }
            }
            float* const spectrum = spectra + (pair * size);
            sums.squares += pack(rows[0], rows[1], image.width, line);
            across_->transform(line, spectrum, rest);
            sums.sum += static_cast<double>(spectrum[0]) + spectrum[1];
        }
        scatter(*across_, spectra, pitch_, columns + (group * kLine));
    }
    return sums;
}

double Band::power(const float* columns, Index begin, Index end, float* scratch) const {
    float* const spectrum = scratch + Dct::kLead;
    float* const rest = scratch + down_->spectrum_size();
    double energy = 0;
    for (Index pair = begin; pair < end; ++pair) {
        const float* const line = columns + (pair * pitch_);
        const Index first = first_[2 * pair];
        const Index second = first_[(2 * pair) + 1];
        if (second >= down_->length()) continue;
        if (first == lowest_) {
            energy += whole_energy(*down_, line, lowest_ > 0);
        } else {
            down_->transform(line, spectrum, rest);
            // The band reaches at least as low in the second column as in the first.
            energy += sum_squares(*down_, spectrum, first, down_->length(), repeated(1, 1)) +
                      sum_squares(*down_, spectrum, second, first, repeated(0, 1));
        }
    }
    return bins_ > 0 ? energy * to_power_ / bins_ : 0;
}

void Band::profile(const float* columns, Index pair, Index cells, double* out, float* scratch) const {
    float* const spectrum = scratch + Dct::kLead;
    down_->transform(columns + (pair * pitch_), spectrum, scratch + down_->spectrum_size());
    for (Index cell = 0; cell < cells; ++cell) {
        const Index begin = cell * down_->length() / cells;
        const Index end = (cell + 1) * down_->length() / cells;
        out[cell] = sum_squares(*down_, spectrum, begin, end, repeated(1, 1)) * to_power_ /
                    static_cast<double>(2 * (end - begin));
    }
}

}  // namespace photoncal
