#include "patches/parts.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "patches/brightness.hpp"

namespace photoncal {
namespace {

constexpr Index kHalf = kCellsPerAxis / 2;

// A patch's values, or their sums over equally bright patches.
struct Values {
    float count, noise, tilt, level;
};

Values values_of(const PatchMoments& patch, const Spectrum& spectrum) {
    std::array<float, kHalf> inner{};
    std::array<float, kHalf> outer{};
    for (Index x = 0; x < kHalf; ++x) {
        const float* const column = &spectrum[(kHalf * kCellsPerAxis) + kHalf + x];
        inner[x] = column[0] + column[kCellsPerAxis];
        outer[x] = column[2 * kCellsPerAxis] + column[3 * kCellsPerAxis];
    }
    const float first = inner[0] + inner[1];
    const float last = outer[2] + outer[3];
    return {1, (first + last + inner[2] + inner[3] + outer[0] + outer[1]) / (kHalf * kHalf),
            (first - last) / kHalf, patch.mean};
}

std::vector<Part>& of(Parts& parts, SplitBy split) { return parts[static_cast<std::size_t>(split)]; }

// By pixels and not by patches, so that grids of any spacing add up.
Index strip_of(Index start, Index side, Index length) { return (start + (side / 2)) * kStrips / length; }

// Joins the two neighbours that have the fewest frames, until few enough are left.
void coarsen(std::vector<Part>& periods) {
    while (static_cast<Index>(periods.size()) > kPeriods) {
        const auto both = [&](std::size_t i) { return periods[i].steps + periods[i + 1].steps; };
        std::size_t least = 0;
        for (std::size_t i = 1; i + 1 < periods.size(); ++i) least = both(i) < both(least) ? i : least;
        periods[least] += periods[least + 1];
        periods.erase(periods.begin() + static_cast<Index>(least) + 1);
    }
}

}  // namespace

Part& Part::operator+=(const Part& other) {
    for (const auto sum :
         {&Part::steps, &Part::patches, &Part::weight, &Part::x, &Part::xx, &Part::noise, &Part::x_noise,
          &Part::noise_square, &Part::tilt, &Part::x_tilt, &Part::level, &Part::x_level, &Part::peaked})
        this->*sum += other.*sum;
    return *this;
}

Part Part::in_adu(Units units, double origin) const {
    const double unit = 1 / units.scale;
    const double per_square = units.scale * units.scale;
    Part part = *this;
    part.steps = 1;
    part.weight *= per_square * per_square;
    for (const auto sum : {&Part::x, &Part::noise, &Part::tilt}) part.*sum *= per_square;
    part.level = (level * unit * per_square * per_square) + (origin * part.weight);
    part.x_level = (x_level * unit * per_square) + (origin * part.x);
    return part;
}

Parts measure_parts(const std::vector<PatchMoments>& moments, const std::vector<Spectrum>& spectra,
                    const std::vector<PatchStatus>& statuses, const std::vector<PatchRole>& roles,
                    const Grid& grid, const LineSums& line, const Frame& frame, Units units) {
    float darkest = std::numeric_limits<float>::infinity();
    float brightest = -darkest;
    float highest = -darkest;
    for (std::size_t i = 0; i < moments.size(); ++i) {
        if (!is_used(statuses[i])) continue;
        darkest = std::min(darkest, moments[i].mean);
        brightest = std::max(brightest, moments[i].mean);
        highest = std::max(highest, moments[i].high);
    }
    const float top = highest - (static_cast<float>(kPeakedShare) * (highest - darkest));
    const BrightnessBins bin_of(darkest, brightest);
    std::array<Values, BrightnessBins::kCount * kGroupKinds> peers{};
    std::vector<std::pair<Values, const Values*>> patches(moments.size());
    for (std::size_t i = 0; i < moments.size(); ++i) {
        if (!is_used(statuses[i])) continue;
        const Values own = values_of(moments[i], spectra[i]);
        Values& sum =
            peers[(bin_of(own.level) / kBinsOfPeers * kGroupKinds) + static_cast<Index>(roles[i].kind)];
        sum = {sum.count + 1, sum.noise + own.noise, sum.tilt + own.tilt, sum.level + own.level};
        patches[i] = {own, &sum};
    }

    const auto gain = static_cast<float>(std::max(line.slope(), 0.0) * units.scale);
    const auto at_zero = static_cast<float>(line.y * units.scale * units.scale) -
                         (gain * static_cast<float>((line.x - units.pedestal) * units.scale));
    const float read_variance = std::clamp(at_zero + (gain * darkest), 0.0F, kMaxReadVariance * gain * gain);
    const float offsets =
        gain > 0 ? std::sqrt(read_variance) * read_variance / (read_variance + (gain * gain)) : 0;
    const float lit = darkest + (kUnevenOffsets * offsets);
    std::array<Part, kStrips> columns{};
    std::array<Part, kStrips> rows{};
    std::array<Part, kRegionsPerAxis * kRegionsPerAxis> regions{};
    Part whole{};
    std::vector<Index> strips(grid.columns);
    for (Index x = 0; x < grid.columns; ++x) strips[x] = strip_of(grid.x(x), grid.side, frame.width);
    for (Index y = 0; y < grid.rows; ++y) {
        std::array<Part, kRegionsPerAxis> across{};
        for (Index x = 0; x < grid.columns; ++x) {
            const auto [own, sum] = patches[(y * grid.columns) + x];
            if (sum == nullptr) continue;
            const float expected = std::max(at_zero + (gain * own.level), sum->noise / (2 * sum->count));
            if (!(expected > 0)) continue;
            const PatchMoments& patch = moments[(y * grid.columns) + x];
            // A patch that holds no photon by chance is no more precise than its peers.
            const float precision =
                1 / (1 + (gain * gain / expected * (std::max(patch.core_spread, expected) / expected)));
            whole += Part::of(precision, expected, own.noise, own.tilt, own.level);
            if (sum->count < 2 || own.level < lit) continue;
            // Less the mean of the others, which adds its own variance.
            const float each = 1 / (sum->count - 1);
            Part part = Part::of(
                precision / (1 + each), expected, own.noise - ((sum->noise - own.noise) * each),
                own.tilt - ((sum->tilt - own.tilt) * each), own.level - ((sum->level - own.level) * each));
            if (patch.high > top) part.peaked = part.xx;
            columns[strips[x]] += part;
            across[strips[x] * kRegionsPerAxis / kStrips] += part;
        }
        const Index strip = strip_of(grid.y(y), grid.window_rows, frame.height);
        for (Index x = 0; x < kRegionsPerAxis; ++x) {
            rows[strip] += across[x];
            regions[(strip * kRegionsPerAxis / kStrips * kRegionsPerAxis) + x] += across[x];
        }
    }
    Parts parts;
    const auto keep = [&](SplitBy split, const auto& sums) {
        of(parts, split).reserve(sums.size());
        for (const Part& part : sums) of(parts, split).push_back(part.in_adu(units, 0));
    };
    keep(SplitBy::kColumns, columns);
    keep(SplitBy::kRows, rows);
    keep(SplitBy::kRegions, regions);
    of(parts, SplitBy::kFrames) = {whole.in_adu(units, units.pedestal)};
    return parts;
}

Parts add_up(const std::vector<const Parts*>& each) {
    Parts sum;
    std::vector<Part>& periods = of(sum, SplitBy::kFrames);
    for (const Parts* parts : each) {
        for (Index split = 0; split < kSplits; ++split) {
            const std::vector<Part>& own = (*parts)[split];
            if (&sum[split] == &periods) {
                periods.insert(periods.end(), own.begin(), own.end());
                coarsen(periods);
                continue;
            }
            sum[split].resize(std::max(sum[split].size(), own.size()));
            for (std::size_t i = 0; i < own.size(); ++i) sum[split][i] += own[i];
        }
    }
    return sum;
}

}  // namespace photoncal
