#include "fit/colour.hpp"

#include <algorithm>
#include <cmath>

#include "fit/explanations.hpp"

namespace photoncal {
namespace {

// The strip along an axis begins at this cell of the other axis, where the frequency is too high for most
// detail.
constexpr int kStripStart = 5;
// Enough to find a correlation to 1e-7.
constexpr int kBisections = 24;

enum Term : std::uint8_t { kNoise, kReadNoise, kStructure, kStripTerms };

// Weights of the cells for their mean, and for the amplitude of the cosine.
struct Strip {
    CellValues mean{}, cosine{};
};

Strip strip_along(int axis, const LineFit& line, const Geometry& geometry, const SpectrumPriors& priors) {
    const auto& [power, patches] = line.mean_spectrum;
    Strip strip;
    double area = 0;
    for (int off = 0; off < kOffCells; ++off) {
        const int cell = cell_of(off);
        const int across = axis == 0 ? cell % kAxisCells : cell / kAxisCells;
        if (across < kStripStart) continue;
        // Colour is the same in every row of the strip, so a cell that exceeds another row holds detail.
        double least = power[cell];
        for (int row = kStripStart; row < kAxisCells; ++row)
            least = std::min(least, power[cell + ((row - across) * (axis == 0 ? 1 : kAxisCells))]);
        const double error = std::sqrt(geometry.covariance[cell][cell] / patches);
        const bool clean = line.peaks[cell] == 0 &&
                           power[cell] <= least * (priors.strip_ratio + (priors.strip_sigmas * error));
        area += strip.mean[cell] = clean ? geometry.area[cell] : kTiny;
    }
    for (double& weight : strip.mean) weight /= area;
    const CellValues& cosine = geometry.harmonics[axis].front();
    const double centre = dot(strip.mean, cosine.data());
    for (int cell = 0; cell < kCells; ++cell) strip.cosine[cell] = strip.mean[cell] * (cosine[cell] - centre);
    const double norm = dot(strip.cosine, cosine.data());
    for (double& weight : strip.cosine) weight /= norm;
    return strip;
}

// The posterior of one term over these explanations, with their total probability.
Candidate marginal(const Posterior* begin, const Posterior* end, Term term) {
    LineSums sums;
    for (const Posterior* each = begin; each != end; ++each)
        sums +=
            {each->probability, 0, each->mean[term], 0, 0, each->probability * each->covariance[term][term]};
    return {sums.weight, sums.y, std::sqrt(std::abs(sums.yy) / (sums.weight + kTiny))};
}

// What the points say of one axis.
struct AxisFit {
    Strip strip;
    double tilt = 0;         // of the spectrum from any cause, in standard errors
    double white = 0;        // the probability of that
    Candidate colour, read;  // otherwise
};

AxisFit fit_axis(int axis, const LineFit& line, const Geometry& geometry, const SpectrumPriors& priors) {
    AxisFit fit{strip_along(axis, line, geometry, priors), 0, 0, {}, {}};
    const double variance_ratio = geometry.variance_of(fit.strip.cosine) / line.band.relative_variance;
    struct Tilt {
        double weight, cosine, noise, structure;
    };
    std::vector<Tilt> tilts;
    tilts.reserve(line.size());
    double darkest = line.points.front().expected;
    for (Index g = line.first_measured(); g < line.size(); ++g) {
        const Point& point = line.points[g];
        const double* const power = line.power[g].data();
        tilts.push_back({1 / (point.sampling_variance * variance_ratio), dot(fit.strip.cosine, power),
                         point.expected,
                         std::max(line.structure(point.spread, dot(fit.strip.mean, power)), 0.0)});
        darkest = std::min(darkest, point.expected);
    }
    const auto sum = [&](auto term) {
        double total = 0;
        for (const Tilt& p : tilts) total += p.weight * term(p);
        return total;
    };
    fit.tilt = std::abs(sum([](auto p) { return p.noise * p.cosine; })) /
               std::sqrt(sum([](auto p) { return p.noise * p.noise; }) + kTiny);
    // Structure predicts detail only roughly, so a point's variance grows with the detail that it may hold.
    const double detail_sd = priors.structure_sd *
                             std::max(sum([](auto p) { return p.structure * p.cosine; }), 0.0) /
                             (sum([](auto p) { return p.structure * p.structure; }) + kTiny);
    // Scaled by this, a term of size 1 explains all of the cosine by structure.
    const double structure_unit = sum([](auto p) { return p.noise * std::abs(p.cosine); }) /
                                  (sum([](auto p) { return p.noise * p.structure; }) + kTiny);
    Likelihood likelihood(kStripTerms);
    for (const Tilt& p : tilts) {
        const std::array shapes{p.noise, darkest, structure_unit * p.structure};
        likelihood.add(shapes.data(), p.cosine, 1 / ((1 / p.weight) + squared(detail_sd * p.structure)));
    }

    // The priors are shares of one pixel's variance, which an amplifier makes larger than the band's.
    const double pixel = std::max(dot(fit.strip.mean, line.mean_spectrum.power.data()), 1.0);
    std::vector<Explanation> explanations;
    for (const Candidate& colour : priors.colours) {
        for (const Candidate& read : priors.read_colours) {
            // Read noise that is added behind the amplifier lacks its colour, so it may differ by as much.
            const double read_sd = read.sd > 0 ? std::hypot(read.sd, pixel * colour.sd) : 0;
            for (const Candidate& structure : priors.structures) {
                explanations.push_back({colour.probability * read.probability * structure.probability,
                                        {kNoise, kReadNoise, kStructure},
                                        {0, 0, structure.mean},
                                        {pixel * colour.sd, read_sd, structure.sd}});
            }
        }
    }
    const std::vector<Posterior> found = weigh(likelihood, explanations);
    const Posterior* const coloured = found.data() + (found.size() / priors.colours.size());
    const Posterior* const end = found.data() + found.size();
    fit.white = marginal(found.data(), coloured, kNoise).probability;
    fit.colour = marginal(coloured, end, kNoise);
    fit.read = marginal(coloured, end, kReadNoise);
    fit.read.mean *= darkest;
    fit.read.sd *= darkest;
    return fit;
}

// The correlation ρ of the one-pole amplifier, with the spectrum 1 + 2 Σ ρⁿ cos nk, whose cosine in the strip
// is `amplitude` times its power in the band.
double one_pole_correlation(double amplitude, const std::vector<double>& in_strip,
                            const std::vector<double>& in_band, double limit) {
    double correlation = 0;
    for (int round = 0; round < kBisections; ++round) {
        double surplus = -amplitude;
        double size = 2;
        for (std::size_t n = 0; n < in_strip.size(); ++n) {
            size *= correlation;
            surplus += size * (in_strip[n] - (amplitude * in_band[n]));
        }
        correlation += std::ldexp(surplus > 0 ? -limit : limit, -1 - round);
    }
    return correlation;
}

// Each harmonic loses its projection on the cosine, so that the cosine's size stays what the strip measures.
void shape_harmonics(Colour& colour, const Strip& strip, const LineFit& line, const Geometry& geometry,
                     const SpectrumPriors& priors) {
    const std::vector<CellValues>& harmonics = geometry.harmonics[colour.axis];
    std::vector<double> in_strip;
    std::vector<double> in_band;
    for (const CellValues& harmonic : harmonics) {
        in_strip.push_back(dot(strip.cosine, harmonic.data()));
        in_band.push_back(dot(line.band.weights, harmonic.data()));
    }
    const double correlation =
        one_pole_correlation(colour.kinds[1].along.mean, in_strip, in_band, priors.max_correlation);

    std::vector<double> sizes{1};
    while (sizes.size() < harmonics.size()) sizes.push_back(sizes.back() * correlation);
    const double norm = dot(sizes, in_strip.data());
    colour.shapes = {harmonics.front(), {}, {}, geometry.harmonics[1 - colour.axis].front()};
    colour.at_zero = {1, 0, 0, 1};
    for (std::size_t n = 1; n < harmonics.size(); ++n) {
        const std::size_t shape = std::min<std::size_t>(n, 2);
        for (Index cell = 0; cell < kCells; ++cell)
            colour.shapes[shape][cell] +=
                sizes[n] / norm * (harmonics[n][cell] - (in_strip[n] * harmonics[0][cell]));
        colour.at_zero[shape] += sizes[n] / norm * (1 - in_strip[n]);
    }
}

}  // namespace

Colour measure_colour(const LineFit& line, const Geometry& geometry, const SpectrumPriors& priors) {
    const std::array fits{fit_axis(0, line, geometry, priors), fit_axis(1, line, geometry, priors)};
    Colour colour;
    colour.axis = fits[1].tilt >= fits[0].tilt ? 1 : 0;
    const AxisFit& along = fits[colour.axis];
    const AxisFit& across = fits[1 - colour.axis];
    colour.kinds = {{{along.white * across.white, {}, {}},
                     {along.colour.probability * across.white, along.colour, {}},
                     {along.colour.probability * across.colour.probability * priors.both_axes, along.colour,
                      across.colour}}};
    double total = 0;
    for (const ColourKind& kind : colour.kinds) total += kind.probability;
    for (ColourKind& kind : colour.kinds) kind.probability /= total;
    colour.read = along.read;
    shape_harmonics(colour, along.strip, line, geometry, priors);
    return colour;
}

}  // namespace photoncal
