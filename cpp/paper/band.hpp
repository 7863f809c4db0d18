// The mean power of a mirrored image beyond a cut-off, in two passes: along rows, then down columns.
#pragma once

#include <memory>
#include <vector>

#include "paper/dct.hpp"
#include "paper/tails.hpp"

namespace photoncal {

struct Cutoff {
    double y, x;  // the ellipse's semi-axes, as fractions of Nyquist
    bool cross;   // leave out frequencies 0 and 1 of each axis
};

struct PixelSums {
    double sum = 0, squares = 0;
};

// For images of one shape. Several threads may use one at once, each with a scratch of its own.
//
// Between the passes, the "columns" buffer holds the rows' coefficients, as one reordered complex line
// for each pair of columns: the second pass transforms them where they lie.
class Band {
  public:
    // The first pass goes by groups of rows that fill one cache line of every pair.
    static constexpr Index kGroup = 8;

    Band(std::shared_ptr<const Dct> down, std::shared_ptr<const Dct> across, Cutoff cutoff);

    [[nodiscard]] Index groups() const { return round_up(down_->length(), kGroup) / kGroup; }
    [[nodiscard]] Index pairs() const { return (across_->length() + 1) / 2; }
    // Frequencies in the band, those on an axis counting half, as they do in the mirrored spectrum.
    [[nodiscard]] double bins() const { return bins_; }

    // In floats.
    [[nodiscard]] Index columns_size() const { return round_up(pairs(), 2) * pitch_; }
    [[nodiscard]] Index scratch_size() const;

    // Groups `begin` to `end` of the first pass. `tails` may be null.
    PixelSums transform_rows(const Frame& image, Units units, Index begin, Index end, float* columns,
                             float* scratch, Tails* tails) const;

    // What pairs `begin` to `end` add to the band's mean power.
    double power(const float* columns, Index begin, Index end, float* scratch) const;

    // The mean power of one pair, in `cells` equal stretches of frequency.
    void profile(const float* columns, Index pair, Index cells, double* out, float* scratch) const;

  private:
    std::shared_ptr<const Dct> down_, across_;
    Index pitch_;               // between pairs, in floats
    Index lowest_;              // frequency that any column may use
    std::vector<Index> first_;  // frequency of each column that is in the band
    double bins_ = 0;
    double to_power_;  // from a squared coefficient
};

}  // namespace photoncal
