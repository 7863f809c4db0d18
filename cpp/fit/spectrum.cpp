#include "fit/spectrum.hpp"

#include <algorithm>
#include <cmath>

#include "fit/colour.hpp"
#include "fit/explanations.hpp"
#include "fit/misfit.hpp"
#include "fit/projection.hpp"

namespace photoncal {
namespace {

// A correction larger than this share of the band's power is a guess, so the rest is left in the error.
constexpr double kMaxCorrection = 0.5;
// Where less than this share of the band's power seems to be noise, the errors are huge in any case.
constexpr double kMinNoiseShare = 0.05;
// Chance exceeds this χ² of the 49 cells one time in a hundred.
constexpr double kMaxChi2 = 74;
// A sharpened image's true gain lies at zero frequency, this many times further off than the band suggests.
constexpr double kSharpeningFactor = 3;
// Jitter is worth a word if it adds this share of the noise to a cell.
constexpr double kNotableJitter = 0.1;

enum Term : std::uint8_t { kDetail, kJitter, kAlong, kAcross };

// The order of the shapes: nothing, the details, the jitters, colour along the axis and across it, what the
// tails have in common with zero frequency, and the data.
struct Layout {
    int jitters, along, across, tails, data;

    explicit Layout(const SpectrumShapes& shapes)
        : jitters(1 + static_cast<int>(shapes.details.size())),
          along(jitters + static_cast<int>(shapes.jitters[0].size())),
          across(along + 1),
          tails(across + 1),
          data(tails + 1) {}
};

OffValues off_axes(const CellValues& cells) {
    OffValues values;
    for (int i = 0; i < kOffCells; ++i) values[i] = cells[cell_of(i)];
    return values;
}

// The slope of each cell's power against the mean, as a share of the line's.
PHOTONCAL_INLINE OffValues gain_spectrum(const LineFit& line) {
    const double per_slope = 1 / line.safe_slope();
    CellValues sum{};
    for (Index g = 0; g < line.points->size(); ++g) {
        const double weight = line.influence[g] * per_slope;
        for (int cell = 0; cell < kCells; ++cell) sum[cell] += weight * line.points->power[g][cell];
    }
    return off_axes(sum);
}

// The priors' kinds of colour along one axis, and then a filter's along both.
std::vector<Explanation> colour_kinds(const SpectrumPriors& priors, const Colour& along,
                                      const Colour& across) {
    std::vector<Explanation> kinds;
    const auto add = [&](const Amplitude& own, const Amplitude& other, double odds) {
        kinds.push_back({own.probability * other.probability * odds,
                         {},
                         {0, 0, own.mean, other.mean},
                         {0, 0, own.spread, other.spread}});
    };
    for (const Amplitude& kind : along.kinds) add(kind, across.kinds[0], 1);
    add(along.any_kind, across.any_kind, priors.second_axis);
    return kinds;
}

struct Separation {
    std::vector<Posterior> found;
    std::vector<double> sizes;  // the mean of each shape, and -1 for the data: together they are the residual
};

Separation separate(const SpectrumPriors& priors, const Layout& layout, const std::vector<Explanation>& kinds,
                    const std::vector<double>& information) {
    const int shapes = layout.data + 1;
    const double* const score = information.data() + (std::ptrdiff_t{layout.data} * shapes);
    // Detail and jitter can only add, and may have any size. So each is expected at about the size it needs.
    std::vector<double> size(shapes);
    for (int s = 1; s < layout.along; ++s) {
        const double square = std::abs(information[(s * shapes) + s]) + kTiny;
        size[s] = std::max(score[s] / square, priors.min_detail_sigmas / std::sqrt(square));
    }
    const int widths = layout.along - layout.jitters;
    std::vector<Explanation> explanations;
    explanations.reserve(kinds.size() * layout.jitters * (widths + 1));
    for (int detail = 0; detail < layout.jitters; ++detail) {
        for (int width = 0; width <= widths; ++width) {
            const int jitter = width == 0 ? 0 : layout.jitters + width - 1;
            const double odds = (detail == 0 ? 1 - priors.detail : priors.detail / (layout.jitters - 1)) *
                                (width == 0 ? 1 - priors.jitter : priors.jitter / widths);
            for (Explanation each : kinds) {
                each.odds *= odds;
                each.shape = {detail, jitter, layout.along, layout.across};
                each.mean[kDetail] = each.spread[kDetail] = size[detail];
                each.mean[kJitter] = each.spread[kJitter] = size[jitter];
                explanations.push_back(each);
            }
        }
    }
    Separation separation{weigh({shapes, information.data(), score}, explanations),
                          std::vector<double>(shapes)};
    for (const Posterior& each : separation.found) {
        for (int t = 0; t < kTerms; ++t) separation.sizes[each.shape[t]] += each.probability * each.mean[t];
    }
    separation.sizes[layout.data] = -1;
    return separation;
}

// What the explanations say of their causes. An amplifier accounts for one axis, so the colour that both have
// in common is a filter's, and is taken to be all error.
void describe_causes(const std::vector<Posterior>& found, NoiseBand& band) {
    for (const Posterior& each : found) {
        const auto [lesser, greater] = std::minmax(each.mean[kAlong], each.mean[kAcross]);
        const double common =
            std::min(std::abs(lesser), std::abs(greater)) * (greater < 0 ? kSharpeningFactor : 1);
        band.filter_error += each.probability * common * common;
        band.colour_probability += each.mean[kAlong] == 0 ? 0 : each.probability;
        band.jitter_probability += each.shape[kJitter] == 0 ? 0 : each.probability;
    }
    band.filter_error = std::sqrt(band.filter_error);
}

// The sum of the vectors from `first` up to `last`, each times its size.
OffValues combine(const std::vector<OffValues>& vectors, const std::vector<double>& sizes, int first,
                  int last) {
    OffValues sum{};
    for (int s = first; s < last; ++s) {
        for (int i = 0; i < kOffCells; ++i) sum[i] += sizes[s] * vectors[s][i];
    }
    return sum;
}

// The variances of the sample's effect and of the colour's, with their covariance shared out in proportion.
std::pair<double, double> shared_out(const TermMatrix& covariance) {
    std::array<std::array<double, 2>, 2> blocks{};
    for (int i = 0; i < kTerms; ++i) {
        for (int j = 0; j < kTerms; ++j) blocks[i / kAlong][j / kAlong] += covariance[i][j];
    }
    const double joint = 1 + (2 * blocks[0][1] / (blocks[0][0] + blocks[1][1] + kTiny));
    return {std::abs(joint * blocks[0][0]), std::abs(joint * blocks[1][1])};
}

OffValues covariance_with_zero(const Misfit& misfit) {
    OffValues sum{};
    for (int t = 0; t < kTails; ++t) {
        for (int i = 0; i < kOffCells; ++i) sum[i] += misfit.tails_at_zero[t] * misfit.tails[t][i];
    }
    return sum;
}

// What colour adds at zero frequency, and the variance of that. The tails are what each explanation leaves
// of the data, as far as that has their shapes.
std::pair<double, double> rise_to_zero(const SpectrumPriors& priors, const SpectrumShapes& shapes,
                                       const Misfit& misfit, const Projection& projection,
                                       const std::vector<Posterior>& found) {
    const Layout layout(shapes);
    const auto row = projection.information.begin() + (std::ptrdiff_t{layout.tails} * (layout.data + 1));
    std::vector<double> levers(row, row + layout.data + 1);
    levers[layout.along] -= shapes.colour_at_zero;
    levers[layout.across] -= shapes.colour_at_zero;
    const Effects effects = effects_of(found, levers.data(), priors.long_shots);
    double rise = levers[layout.data];
    double variance = dot(misfit.tails_at_zero, misfit.tails_at_zero.data()) - levers[layout.tails];
    for (int i = 0; i < kTerms; ++i) {
        rise -= effects.mean[i];
        for (const double covariance : effects.covariance[i]) variance += covariance;
    }
    return {rise, std::abs(variance)};
}

}  // namespace

NoiseBand find_noise(const SpectrumPriors& priors, const SpectrumShapes& shapes, const LineFit& line,
                     const CellFlags& peaks) {
    NoiseBand band{};
    const PooledSpectrum pooled = line.spectrum();
    band.level = pooled.level;
    const OffValues gain = gain_spectrum(line);

    const std::array<Colour, 2> colours{measure_colour(priors, shapes, line, peaks, pooled, 0),
                                        measure_colour(priors, shapes, line, peaks, pooled, 1)};
    const int axis = band.axis = colours[1].tilt >= colours[0].tilt ? 1 : 0;
    const Misfit misfit = misfit_of(priors, shapes, line, peaks, gain, band.level,
                                    {colours[0].mean(), colours[1].mean()}, axis);

    const Layout layout(shapes);
    std::vector<OffValues> vectors(1);
    for (const auto* family : {&shapes.details, &shapes.jitters[axis]}) {
        for (const CellValues& shape : *family) vectors.push_back(off_axes(shape));
    }
    vectors.insert(vectors.end(), {off_axes(shapes.colours[axis]), off_axes(shapes.colours[1 - axis]),
                                   covariance_with_zero(misfit), gain});
    Projection projection = project(vectors, misfit.covariance);
    const std::vector<Explanation> kinds = colour_kinds(priors, colours[axis], colours[1 - axis]);
    Separation separation = separate(priors, layout, kinds, projection.information);
    // If no explanation fits, the cells are taken to be as uncertain as that shows.
    const double unexplained =
        std::max(quadratic(separation.sizes, projection.information.data()) / kMaxChi2, 1.0);
    if (unexplained > 1) {
        for (double& value : projection.information) value /= unexplained;
        separation = separate(priors, layout, kinds, projection.information);
    }
    const auto& [found, sizes] = separation;
    const Effects effects = effects_of(found, projection.levers.data(), priors.long_shots);
    const double uncoloured = projection.levers[layout.data] - effects.mean[kAlong] - effects.mean[kAcross];
    const double sample =
        std::min(effects.mean[kDetail] + effects.mean[kJitter], kMaxCorrection * std::abs(uncoloured));
    const double g = std::max(std::abs(uncoloured - sample), kMinNoiseShare);

    // The sample's share leaves each group in proportion to that group's own excess, so it bends no curve.
    const OffValues tint = combine(vectors, sizes, layout.along, layout.data);
    const OffValues contrast = combine(projection.contrasts, sizes, 1, layout.along);
    const double seen = dot(contrast, gain.data()) - dot(contrast, tint.data());
    const double share =
        sample * seen / ((seen * seen) + quadratic(contrast, misfit.covariance.data()) + kTiny);
    const OffValues& average = projection.average;
    const double of_tint = dot(average, tint.data()) - (share * dot(contrast, tint.data()));
    const double to_one_pixel = 1 / std::max(1 + (of_tint / g), kMinNoiseShare);
    for (int i = 0; i < kOffCells; ++i) {
        band.weights[cell_of(i)] = (average[i] - (share * contrast[i])) * to_one_pixel;
        band.average[cell_of(i)] = average[i] * to_one_pixel;
    }

    const auto [of_sample, of_colour] = shared_out(effects.covariance);
    const double stray =
        std::abs(quadratic(average, misfit.stray.data())) + ((unexplained - 1) * projection.variance);
    const double plateau = priors.plateau * combine(vectors, sizes, 1, layout.along).back();
    band.detail_error = std::sqrt(of_sample + stray + (plateau * plateau)) / g;
    double of_tails = 0;
    for (const OffValues& tail : misfit.tails) of_tails += std::pow(dot(average, tail.data()), 2);
    band.colour_error = std::sqrt(of_colour + of_tails) / g;
    band.colour = sizes[layout.along] / g;
    describe_causes(found, band);
    if (band.colour_probability > priors.long_shots) {
        const auto [rise, of_rise] = rise_to_zero(priors, shapes, misfit, projection, found);
        band.summed += rise / g;
        band.summed_error = std::sqrt(of_rise) / g;
        // The weights make up for the colour of the light's noise, which the read noise need not have.
        const double* const shape = shapes.colours[axis].data();
        const double lever = dot(band.weights, shape) / g;
        band.dark_excess = band.colour_probability * lever * colours[axis].read.mean;
        band.dark_excess_error = band.colour_probability * std::abs(lever) * colours[axis].read.spread;
    }
    band.filter_error /= g;
    const OffValues jitter = combine(vectors, sizes, layout.jitters, layout.along);
    if (*std::max_element(jitter.begin(), jitter.end()) <= kNotableJitter * g) band.jitter_probability = 0;
    return band;
}

}  // namespace photoncal
