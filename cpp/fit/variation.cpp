#include "fit/variation.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <stdexcept>
#include <tuple>

#include "fit/line.hpp"
#include "support/constants.hpp"

namespace photoncal {
namespace {

constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr std::size_t kQuarters = 4;
// Near 3.5 standard errors, Student's t² exceeds the normal deviate's by this share, over the degrees of
// freedom.
constexpr double kStudent = 7;
// A site's difference from the mean of all four has only three quarters of its own variance.
constexpr double kOfSites = 4.0 / 3;

// The parts' common line: noise = intercept + slope · level, and tilt = share · x.
struct Common {
    double intercept, slope, tilt_share;
};

// Frames are held against their own line, since the band is not that of the fit. The fit's gain serves where
// they have too little contrast for one.
Common common_line(const std::vector<Part>& periods, double gain, double variance) {
    Part all{};
    for (const Part& period : periods) all += period;
    const double mean = all.x / all.weight;
    const bool contrast = all.xx - (mean * all.x) > 100 * variance;
    const double slope =
        contrast ? (all.x_noise - (mean * all.noise)) / (all.x_level - (mean * all.level)) : gain;
    return {(all.noise - (slope * all.level)) / all.weight, slope, all.x_tilt / all.xx};
}

// The reduced χ² of the patches about their own parts' lines, but at least the expected relative variance.
double patch_variance(const std::vector<Part>& parts, double expected) {
    double chi2 = 0;
    double freedom = 0;
    for (const Part& part : parts) {
        if (part.patches < 3) continue;
        const double mean = part.x / part.weight;
        const LineSums line{part.weight,
                            mean,
                            part.noise / part.weight,
                            part.xx - (mean * part.x),
                            part.x_noise - (mean * part.noise),
                            part.noise_square - (part.noise * part.noise / part.weight)};
        chi2 += line.chi2();
        freedom += part.patches - 2;
    }
    return expected * std::max(reduced(chi2 / expected, static_cast<Index>(freedom)), 1.0) *
           (1 + (kStudent / (freedom + 1)));
}

// Wilson and Hilferty's approximation.
double sigmas_of(double chi2, double freedom) {
    const double variance = 2 / (9 * freedom);
    return (std::cbrt(chi2 / freedom) - 1 + variance) / std::sqrt(variance);
}

// `variance` is that of a patch of unit weight, and `least_error` is added to each part's. `uneven_error` is
// by how much the variance without light differs within a part.
Variation variation_of(const std::vector<Part>& parts, Common common, double variance, double least_error,
                       double uneven_error, const VariationModel& model, const VariationPriors& priors) {
    std::vector<double> gains(parts.size(), 0);
    std::vector<double> errors(parts.size(), kInfinity);
    for (std::size_t i = 0; i < parts.size(); ++i) {
        // The slope against x, where the intercept has a normal prior.
        const Part& part = parts[i];
        const double centre = part.x / (part.weight + (variance / squared(model.read_error)));
        const double information = part.xx - (centre * part.x);
        const auto slope = [&](double sum, double x_sum) { return (x_sum - (centre * sum)) / information; };
        const double gain = slope(part.noise, part.x_noise) -
                            (common.slope * slope(part.level, part.x_level)) -
                            (common.intercept * slope(part.weight, part.x));
        const double sampling = variance / information;
        const double tilt = std::abs(slope(part.tilt, part.x_tilt) - common.tilt_share);
        const double chance = std::sqrt(sampling * model.tilt_variance / model.band_variance);
        const double detail = priors.tilt_factor * std::max(tilt - (priors.tilt_sigmas * chance), 0.0);
        const double uneven = uneven_error * std::sqrt(part.weight / information);
        const double full = model.peaked_error * part.peaked / part.xx;
        const double error =
            std::sqrt(sampling + squared(detail) + squared(uneven) + squared(full) + squared(least_error));
        if (information <= 0 || !std::isfinite(gain + error)) continue;
        gains[i] = gain;
        errors[i] = error;
    }
    return compare_parts(std::move(gains), std::move(errors));
}

// Joins the parts into quarters of the whole, or of its two halves folded onto each other.
std::size_t quarter_of(std::size_t part, std::size_t count, bool folded) {
    return (folded ? 2 * std::min(part, count - 1 - part) : part) * kQuarters / count;
}

// Gives each part the result of its quarter.
Variation spread_out(const Variation& quarters, std::size_t count, bool folded) {
    Variation found = quarters;
    found.gains.resize(count);
    found.errors.resize(count);
    for (std::size_t i = count; i-- > 0;) {
        const std::size_t quarter = quarter_of(i, count, folded);
        found.gains[i] = quarters.gains[quarter];
        found.errors[i] = quarters.errors[quarter];
        if (static_cast<Index>(quarter) == quarters.lowest) found.lowest = static_cast<Index>(i);
        if (static_cast<Index>(quarter) == quarters.highest) found.highest = static_cast<Index>(i);
    }
    return found;
}

}  // namespace

Variation compare_parts(std::vector<double> gains, std::vector<double> errors) {
    if (gains.size() != errors.size()) throw std::invalid_argument("each gain needs an error");
    Variation found{std::move(gains), std::move(errors)};
    LineSums all;
    double squares = 0;
    double freedom = -1;
    for (std::size_t i = 0; i < found.gains.size(); ++i) {
        if (found.errors[i] == kInfinity) continue;
        const double weight = 1 / squared(found.errors[i]);
        all.add(0, found.gains[i], weight);
        squares += weight * weight;
        ++freedom;
    }
    if (freedom < 1) return found;
    const double per_variance = all.weight - (squares / all.weight);
    const double between = std::max(all.yy - freedom, 0.0) / per_variance;
    found.sigmas = sigmas_of(all.yy, freedom);
    found.sd = std::sqrt(between);
    for (std::size_t i = 0; i < found.gains.size(); ++i) {
        if (found.errors[i] == kInfinity) continue;
        found.gains[i] -= all.y;
        const double shrunk = found.gains[i] * between / (between + squared(found.errors[i]));
        if (shrunk < found.low) std::tie(found.lowest, found.low) = std::pair{static_cast<Index>(i), shrunk};
        if (shrunk > found.high)
            std::tie(found.highest, found.high) = std::pair{static_cast<Index>(i), shrunk};
    }
    return found;
}

std::array<Variation, kSplits> fit_variation(const PatchSummary& summary, const VariationModel& model,
                                             const VariationPriors& priors) {
    std::array<Variation, kSplits> found;
    for (Index index = 0; index < kSplits; ++index) {
        const std::vector<Part>& parts = summary.parts[index];
        if (parts.size() < 2) continue;
        const auto split = static_cast<SplitBy>(index);
        const bool of_frames = split == SplitBy::kFrames;
        const double variance =
            summary.dependence() * (split == SplitBy::kSites
                                        ? patch_variance(parts, priors.site_variance) * kOfSites *
                                              (summary.differences > 0 ? 1 : priors.leak_factor)
                                        : patch_variance(parts, model.band_variance) * summary.overlap);
        const Common common = of_frames ? common_line(parts, model.gain, variance) : Common{0, model.gain, 0};
        const double least_error = of_frames ? model.time_error : model.place_error;
        const double uneven_error = of_frames ? 0 : model.offset_error;
        found[index] = variation_of(parts, common, variance, least_error, uneven_error, model, priors);
        if (split == SplitBy::kRegions || parts.size() <= kQuarters) continue;
        // A broad difference shows sooner in fewer parts. That of a scanner or a lens is symmetric.
        for (const bool folded : {false, true}) {
            if (found[index].sigmas > priors.clear_sigmas || (folded && of_frames)) break;
            std::vector<Part> quarters(kQuarters);
            for (std::size_t i = 0; i < parts.size(); ++i)
                quarters[quarter_of(i, parts.size(), folded)] += parts[i];
            const Variation broad =
                variation_of(quarters, common, variance, least_error, uneven_error, model, priors);
            if (broad.sigmas > found[index].sigmas) found[index] = spread_out(broad, parts.size(), folded);
        }
    }
    return found;
}

}  // namespace photoncal
