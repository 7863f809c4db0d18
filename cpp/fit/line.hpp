// The weighted sums that put a straight line through points, and pool their spectra.
#pragma once

#include <memory>
#include <vector>

#include "fit/points.hpp"

namespace photoncal {

// A given point weighs at most this many times all others. Much more would cost the fit its digits.
constexpr double kMaxAnchorWeight = 1e3;

using Column = std::vector<double>;  // a value for each point

// Relative to the line, with the number of evenly lit patches that it is worth.
struct PooledSpectrum {
    CellValues level;
    double patches;
};

// If a term were fitted besides the line.
struct FurtherTerm {
    Column rest;               // what the line leaves of the term
    double size, information;  // the last is the size's inverse variance
    double reduced_chi2;
};

// variance = level + slope * mean, by reweighted least squares on the power in `band`.
struct LineFit {
    // `expected` variances and a slope save two rounds of weighting.
    LineFit(std::shared_ptr<const Points> points, const CellValues& band, const double* expected = nullptr,
            double expected_slope = 0);

    std::shared_ptr<const Points> points;
    CellValues band;
    double scatter;  // of the band's power in one patch of unit white noise
    double level = 0, slope = 0;
    double centre = 0;  // the mean at which the errors of variance and slope are uncorrelated
    double centre_variance = 0, slope_variance = 0;  // the squares of those errors
    Column variance, model;
    Column noise;      // the model, kept positive and near any group that lies far above it
    Column weight;     // 1 / squared standard error of `variance`
    Column chance;     // the squared error that is due to chance alone
    Column influence;  // on the slope, so that it fits any other band or term too

    [[nodiscard]] double slope_error() const;
    // For use as a scale: no nearer to zero than its error.
    [[nodiscard]] double safe_slope() const;
    // On the line, at the darkest group that was measured.
    [[nodiscard]] double darkest_variance() const;

    // The level and the slope that these weights give to other values.
    [[nodiscard]] std::pair<double, double> through(const Column& values) const;
    [[nodiscard]] Column rest_of(Column values) const;
    [[nodiscard]] double slope_in(const CellValues& other_band) const;
    [[nodiscard]] FurtherTerm further_term(const Column& term) const;
    // (χ² + 3) / (dof + 3), which shrinks it towards 1, of what is left beyond `size` times `rest`.
    [[nodiscard]] double reduced_chi2(const Column* rest = nullptr, double size = 0) const;
    // The mean square of the signal above that line's zero, less the part that is the noise in this one.
    [[nodiscard]] Column squared_signal(double other_level, double other_slope) const;

    [[nodiscard]] PooledSpectrum spectrum() const;
    // Of the smoothest groups, in which the noise is least mixed with the sample.
    [[nodiscard]] PooledSpectrum quiet_spectrum() const;

  private:
    void solve();
    void weigh(const double* expected, double expected_slope);
    [[nodiscard]] PooledSpectrum pooled(const std::vector<Index>& chosen) const;
};

}  // namespace photoncal
