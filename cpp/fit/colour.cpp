#include "fit/colour.hpp"

#include <algorithm>
#include <cmath>

#include "fit/explanations.hpp"

namespace photoncal {
namespace {

// An axis is looked at only from this cell on along the other, where the frequency is too high for most
// detail.
constexpr int kFirstClear = 5;
// Colour is the same in every row of cells, so a cell that exceeds another row by this holds detail.
constexpr double kMaxOverRow = 1.1;
constexpr double kRowSigmas = 3;

enum Cause : std::uint8_t { kNoise, kReadNoise, kStructure, kCauses };

// Weights of the cells for their mean, and for the cosine's amplitude.
struct Strip {
    CellValues mean, cosine;
};

Strip strip_along(int axis, const SpectrumShapes& shapes, const LineFit& line, const CellFlags& peaks,
                  const PooledSpectrum& pooled) {
    const auto& [level, patches] = pooled;
    Strip strip{};
    double area = 0;
    for (int off = 0; off < kOffCells; ++off) {
        const int cell = cell_of(off);
        const int across = axis == 0 ? cell % kAxisCells : cell / kAxisCells;
        if (across < kFirstClear) continue;
        const int step = axis == 0 ? 1 : kAxisCells;
        double least = level[cell];
        for (int row = kFirstClear; row < kAxisCells; ++row)
            least = std::min(least, level[cell + ((row - across) * step)]);
        const double error = std::sqrt(line.points->geometry->cell_variance(cell) / patches);
        const bool clean = !peaks[cell] && level[cell] <= least * (kMaxOverRow + (kRowSigmas * error));
        area += strip.mean[cell] = clean ? shapes.area[cell] : kTiny;
    }
    for (double& weight : strip.mean) weight /= area;
    const CellValues& colour = shapes.colours[axis];
    const double centre = dot(strip.mean, colour.data());
    for (int cell = 0; cell < kCells; ++cell) strip.cosine[cell] = strip.mean[cell] * (colour[cell] - centre);
    const double unit = dot(strip.cosine, colour.data());
    for (double& weight : strip.cosine) weight /= unit;
    return strip;
}

// The priors' sizes are shares of one pixel's variance, which is `whole` times that in the line's band. Read
// noise that is added behind the amplifier lacks its colour, so it may differ by as much.
std::vector<Explanation> explanations_of(const SpectrumPriors& priors, double whole) {
    std::vector<Explanation> all;
    for (const auto& [odds, size] : priors.colours) {
        for (const auto& [read_odds, read_size] : priors.read_colours) {
            for (const double detail : {0.0, 0.5}) {
                all.push_back(
                    {odds * read_odds,
                     {kNoise, kReadNoise, kStructure},
                     {0, 0, detail},
                     {size * whole, read_size > 0 ? std::hypot(read_size, size * whole) : 0, detail}});
            }
        }
    }
    return all;
}

Amplitude amplitude_of(const Posterior* begin, const Posterior* end, Cause cause = kNoise) {
    double probability = 0;
    double first = 0;
    double second = 0;
    for (const Posterior* each = begin; each != end; ++each) {
        const double size = each->mean[cause];
        probability += each->probability;
        first += each->probability * size;
        second += each->probability * ((size * size) + each->covariance[cause][cause]);
    }
    const double mean = first / probability;
    return {probability, mean, std::sqrt(std::abs((second / probability) - (mean * mean)))};
}

}  // namespace

Colour measure_colour(const SpectrumPriors& priors, const SpectrumShapes& shapes, const LineFit& line,
                      const CellFlags& peaks, const PooledSpectrum& pooled, int axis) {
    const Strip strip = strip_along(axis, shapes, line, peaks, pooled);
    const double relative_scatter = line.points->geometry->scatter_of(strip.cosine) / line.scatter;
    const double darkest = *std::min_element(line.noise.begin(), line.noise.end());
    struct Tilt {
        double weight, cosine, noise, structure;
    };
    std::vector<Tilt> points;
    points.reserve(line.points->size());
    for (std::ptrdiff_t g = line.points->first_measured(); g < line.points->size(); ++g) {
        const double* const power = line.points->power[g].data();
        const double structure =
            line.points->groups[g].spread - ((line.points->paired() ? 0.5 : 1) * dot(strip.mean, power));
        points.push_back({1 / (line.chance[g] * relative_scatter), dot(strip.cosine, power), line.noise[g],
                          std::max(structure, 0.0)});
    }
    const auto sum = [&](auto term) {
        double total = 0;
        for (const Tilt& p : points) total += p.weight * term(p);
        return total;
    };
    // Structure is only a rough guide to detail, so groups count for less as they show more of it.
    const double doubt = priors.structure_scatter *
                         std::max(sum([](auto p) { return p.structure * p.cosine; }), 0.0) /
                         (sum([](auto p) { return p.structure * p.structure; }) + kTiny);
    // In this unit, structure alone would explain all of the cosine.
    const double unit = sum([](auto p) { return p.noise * std::abs(p.cosine); }) /
                        (sum([](auto p) { return p.noise * p.structure; }) + kTiny);
    std::array<double, std::size_t{kCauses} * kCauses> information{};
    std::array<double, kCauses> score{};
    for (const Tilt& p : points) {
        const double weight = p.weight / (1 + (p.weight * std::pow(doubt * p.structure, 2)));
        const std::array<double, kCauses> terms{p.noise, darkest, unit * p.structure};
        for (int i = 0; i < kCauses; ++i) {
            score[i] += weight * terms[i] * p.cosine;
            for (int j = 0; j < kCauses; ++j) information[(i * kCauses) + j] += weight * terms[i] * terms[j];
        }
    }
    const double whole = std::max(dot(strip.mean, pooled.level.data()), 1.0);
    const std::vector<Posterior> found =
        weigh({kCauses, information.data(), score.data()}, explanations_of(priors, whole));
    const std::size_t each = found.size() / priors.colours.size();
    const double tilt = std::abs(sum([](auto p) { return p.noise * p.cosine; })) /
                        std::sqrt(sum([](auto p) { return p.noise * p.noise; }) + kTiny);
    const Posterior* const end = found.data() + found.size();
    Colour colour{
        {}, amplitude_of(found.data() + each, end), amplitude_of(found.data() + each, end, kReadNoise), tilt};
    colour.read.mean *= darkest;
    colour.read.spread *= darkest;
    for (std::size_t first = 0; first < found.size(); first += each) {
        colour.kinds.push_back(amplitude_of(found.data() + first, found.data() + first + each));
    }
    return colour;
}

}  // namespace photoncal
