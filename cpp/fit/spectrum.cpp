#include "fit/spectrum.hpp"

#include <algorithm>
#include <cmath>

#include "fit/colour.hpp"
#include "fit/explanations.hpp"
#include "fit/misfit.hpp"
#include "fit/projection.hpp"

namespace photoncal {
namespace {

// The last four are in the order of `Colour::shapes`.
enum Term : std::uint8_t { kDetail, kJitter, kAlong, kSecondHarmonic, kHigherHarmonics, kAcross };
constexpr int kColourShapes = kTerms - kAlong;

// The places of the shapes: zero for an absent term, then the details, the jitters and the colours.
struct Shapes {
    Shapes(const Geometry& geometry, const Colour& colour) : values(1) {
        for (const CellValues& shape : geometry.details) values.push_back(off_axes(shape));
        jitters = count();
        for (const CellValues& shape : geometry.jitters[colour.axis]) values.push_back(off_axes(shape));
        colours = count();
        for (const CellValues& shape : colour.shapes) values.push_back(off_axes(shape));
    }
    [[nodiscard]] int count() const { return static_cast<int>(values.size()); }

    std::vector<OffValues> values;
    int jitters = 0, colours = 0;
};

// The sum of the vectors from `first` up to `end`, each times its size.
OffValues combine(const std::vector<OffValues>& vectors, const std::vector<double>& sizes, int first,
                  int end) {
    OffValues sum{};
    for (int s = first; s < end; ++s) {
        for (int i = 0; i < kOffCells; ++i) sum[i] += sizes[s] * vectors[s][i];
    }
    return sum;
}

Explanation explanation_of(const ColourKind& kind, const Shapes& shapes, const SpectrumPriors& priors) {
    if (kind.along.sd == 0) return {kind.probability};
    const int first = shapes.colours;
    const double mean = priors.tail_mean * kind.along.mean;
    const double sd = priors.tail_sd * std::abs(kind.along.mean);
    return {kind.probability,
            {0, 0, first, first + 1, first + 2, first + 3},
            {0, 0, kind.along.mean, mean, mean, kind.across.mean},
            {0, 0, kind.along.sd, sd, sd, kind.across.sd}};
}

// The noise's spectrum as the points' colour predicts it, relative to its power in the line's band.
CellValues expected_noise(const LineFit& line, const Colour& colour, const Shapes& shapes,
                          const SpectrumPriors& priors) {
    CellValues noise{};
    for (const ColourKind& kind : colour.kinds) {
        const Explanation each = explanation_of(kind, shapes, priors);
        for (int s = 0; s < kColourShapes; ++s) {
            for (Index cell = 0; cell < kCells; ++cell)
                noise[cell] += each.odds * each.mean[kAlong + s] * colour.shapes[s][cell];
        }
    }
    const double white = 1 - dot(line.band.weights, noise.data());
    for (double& cell : noise) cell += white;
    return noise;
}

std::vector<Explanation> explanations_of(const Colour& colour, const Shapes& shapes,
                                         const Likelihood& likelihood, const SpectrumPriors& priors) {
    // Empirical Bayes: detail and jitter may have any size, so each is expected at the size that fits alone.
    std::vector<double> size(shapes.colours);
    for (int s = 1; s < shapes.colours; ++s) {
        const double information = std::abs(likelihood.information_of(s)) + kTiny;
        size[s] =
            std::max(likelihood.score[s] / information, priors.min_size_sigmas / std::sqrt(information));
    }
    const int details = shapes.jitters - 1;
    const int widths = shapes.colours - shapes.jitters;
    std::vector<Explanation> explanations;
    explanations.reserve(colour.kinds.size() * (details + 1) * (widths + 1));
    for (int detail = 0; detail <= details; ++detail) {
        for (int width = 0; width <= widths; ++width) {
            const int jitter = width == 0 ? 0 : details + width;
            for (const ColourKind& kind : colour.kinds) {
                if (kind.probability < priors.min_probability) continue;
                Explanation& each = explanations.emplace_back(explanation_of(kind, shapes, priors));
                each.odds *=
                    detail == 0 ? 1 - priors.detail_probability : priors.detail_probability / details;
                each.odds *= width == 0 ? 1 - priors.jitter_probability : priors.jitter_probability / widths;
                each.shape[kDetail] = detail;
                each.shape[kJitter] = jitter;
                each.mean[kDetail] = each.sd[kDetail] = size[detail];
                each.mean[kJitter] = each.sd[kJitter] = size[jitter];
            }
        }
    }
    return explanations;
}

// `weights` scaled by `factor`, with their relative variance for noise of this spectrum.
CellBand band_of(const OffValues& weights, double factor, const CellValues& noise, const Geometry& geometry) {
    CellBand band;
    CellValues shares{};
    for (int i = 0; i < kOffCells; ++i) {
        band.weights[cell_of(i)] = factor * weights[i];
        shares[cell_of(i)] = factor * weights[i] * noise[cell_of(i)];
    }
    band.relative_variance =
        geometry.variance_of(shares) / (squared(dot(band.weights, noise.data())) + kTiny);
    return band;
}

// An amplifier acts along one axis, so colour that both axes have is a filter's, and is all counted as error.
double filter_effect(const Posterior& each, const SpectrumPriors& priors) {
    const auto [lesser, greater] = std::minmax(each.mean[kAlong], each.mean[kAcross]);
    return std::max(lesser, 0.0) + (priors.sharpening_factor * std::max(-greater, 0.0));
}

// Slight coupling between all neighbours looks like smooth detail, and hardly moves the gain, but adds twice
// its cosine's size to sums. So it goes into their error, as far as `residual` leaves it probable.
double coupling_error(const OffValues& residual, double g, const Shapes& shapes, const Projection& projection,
                      const SpectrumPriors& priors) {
    std::vector<double> both(shapes.count());
    both[shapes.colours] = both.back() = 1;
    const OffValues contrast = combine(projection.contrasts, both, shapes.colours, shapes.count());
    const double information =
        g * g * std::abs(quadratic(both, projection.likelihood.information.data())) + kTiny;
    const double size = g * dot(contrast, residual.data()) / information;
    const double odds_against = std::exp(information * priors.coupling * ((priors.coupling / 2) - size));
    return 2 * std::min(std::max(size, priors.coupling), priors.max_coupling) / std::sqrt(1 + odds_against);
}

}  // namespace

SpectrumFit fit_spectrum(const LineFit& line, const Geometry& geometry, const SpectrumPriors& priors) {
    OffValues gain = off_axes(line.slopes);
    for (double& cell : gain) cell /= std::copysign(slope_scale(line.sums), line.sums.slope());
    const Colour colour = measure_colour(line, geometry, priors);
    const Shapes shapes(geometry, colour);
    const CellValues noise = expected_noise(line, colour, shapes, priors);
    const Misfit misfit = misfit_of(line, gain, off_axes(noise), geometry, priors);
    const Projection projection = project(shapes.values, gain, misfit.covariance);

    const std::vector<Posterior> found =
        weigh(projection.likelihood, explanations_of(colour, shapes, projection.likelihood, priors));

    SpectrumFit fit;
    std::vector<double> sizes(shapes.count());  // the posterior mean of each shape
    for (const Posterior& each : found) {
        for (int t = 0; t < kTerms; ++t) sizes[each.shape[t]] += each.probability * each.mean[t];
        fit.filter_error += each.probability * squared(filter_effect(each, priors));
        if (each.shape[kJitter] != 0) fit.jitter_probability += each.probability;
        if (each.shape[kAlong] != 0) fit.colour_probability += each.probability;
    }
    const OffValues& average = projection.average;
    const Effects effects = effects_of(found, projection.levers, kAlong, priors.trimmed);
    const double g = std::max(std::abs(dot(average, gain.data()) - effects.mean[0] - effects.mean[1]),
                              priors.min_noise_share);

    // These are the least-squares weights if the fitted detail and jitter are one more source of misfit. They
    // subtract from each point what that point itself shows, so detail does not bend the curve.
    const OffValues sample = combine(shapes.values, sizes, 1, shapes.colours);
    const OffValues contrast = combine(projection.contrasts, sizes, 1, shapes.colours);
    const double share = dot(average, sample.data()) / (1 + std::abs(dot(contrast, sample.data())));
    OffValues weights;
    for (int i = 0; i < kOffCells; ++i) weights[i] = average[i] - (share * contrast[i]);
    const OffValues tint = combine(shapes.values, sizes, shapes.colours, shapes.count());
    const double to_pixel = 1 / std::max(1 + (dot(weights, tint.data()) / g), priors.min_noise_share);
    fit.band = band_of(weights, to_pixel, noise, geometry);
    fit.average = band_of(average, to_pixel, noise, geometry);

    // The covariance between the sample's effect and the colour's is shared out in proportion.
    const auto [of_sample, of_colour] = effects.variance;
    const double joint = std::abs(1 + (2 * effects.covariance / (of_sample + of_colour + kTiny)));
    const double stray = std::abs(quadratic(average, misfit.stray.data()));
    fit.detail_error =
        std::sqrt((joint * of_sample) + stray + squared(priors.aliased_share * sample.back())) / g;
    fit.colour_error = std::sqrt(joint * of_colour) / g;
    fit.filter_error = std::sqrt(fit.filter_error) / g;

    fit.axis = colour.axis;
    fit.colour = sizes[shapes.colours] / g;
    const OffValues jitter = combine(shapes.values, sizes, shapes.jitters, shapes.colours);
    fit.jitter = *std::max_element(jitter.begin(), jitter.end()) / g;
    const double read_lever =
        fit.colour_probability * dot(fit.band.weights, colour.shapes.front().data()) / g;
    fit.read_excess = read_lever * colour.read.mean;
    fit.read_excess_error = std::abs(read_lever) * colour.read.sd;

    for (int i = 0; i < kOffCells; ++i) gain[i] -= tint[i];
    fit.summed_error = coupling_error(gain, g, shapes, projection, priors);
    if (fit.colour_probability > priors.trimmed) {
        std::vector<double> at_zero(shapes.colours);
        at_zero.insert(at_zero.end(), colour.at_zero.begin(), colour.at_zero.end());
        const Effects rise = effects_of(found, at_zero, kAlong, priors.trimmed);
        fit.summed += rise.mean[1] / g;
        fit.summed_error = std::hypot(fit.summed_error, std::sqrt(rise.variance[1]) / g);
    }
    return fit;
}

}  // namespace photoncal
