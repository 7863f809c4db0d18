#include "changes/search.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace photoncal {
namespace {

// Smaller differences in variance are within the drift of sound detectors and of the method.
constexpr double kMinChange = 0.025;
// Standard errors for tests that are made once for each change, and so need fewer than those on every step.
constexpr double kClearSigmas = 4;
// Steps this far apart share no frame.
constexpr Index kIndependentLag = 2;
// A difference across a change lies halfway between the two sides, so at least this share from either.
constexpr double kMinStraddle = 0.25;

bool matters(Difference difference) {
    return difference.chi_square > kChangeChi2 && difference.size > kMinChange;
}

// Estimates the variance of one step's offset beyond its sampling variance, in ADU². It may be negative.
double jitter_variance(const Trend& a, const Trend& b) {
    if (!(a.has_gain() && b.has_gain())) return 0;
    return (std::pow(offset_between(a, b), 2) -
            (((1 / a.weight) + (1 / b.weight)) / (a.slope() * b.slope()))) /
           2;
}

// Whether the variance rose from `earlier` to `later` by at least half of the excess of `after` over the line
// of `before`. A change of gain does that, whereas a change of offset moves only the mean.
bool noise_moved(const Trend& before, const Trend& after, const Trend& earlier, const Trend& later) {
    const double excess = -before.slope() * offset_between(before, after);
    return (later.y - earlier.y) * excess > 0.5 * excess * excess;
}

// The step's distance from the nearer side, which is largest halfway between them.
double halfway(const Trend& before, const Trend& trend, const Trend& after) {
    return std::min(compare(before, trend).size, compare(after, trend).size);
}

// The steps under review, cut in two before each of them.
class Cuts {
  public:
    Cuts(const Trend& settled, const std::vector<Trend>& trends)
        : trends_(trends),
          count_(static_cast<Index>(trends.size())),
          before_(count_, settled),
          after_(trends) {
        for (Index i = 1; i < count_; ++i) before_[i] = before_[i - 1] + trends[i - 1];
        for (Index i = count_ - 1; i-- > 0;) after_[i] = after_[i + 1] + trends[i];
    }

    // The cut that is the likeliest change, if any is one.
    [[nodiscard]] std::optional<Index> best() const {
        std::vector<Index> candidates;
        for (Index i = 0; i < count_; ++i) {
            if (matters(compare(before_[i], after_[i]))) candidates.push_back(i);
        }
        if (candidates.empty()) return std::nullopt;
        std::vector<double> jitters;
        for (Index i = kIndependentLag; i < count_; ++i)
            jitters.push_back(jitter_variance(trends_[i - kIndependentLag], trends_[i]));
        std::vector<double> scores;
        std::vector<double> jumps;
        bool jumped = false;
        for (const Index i : candidates) {
            scores.push_back(score(i, jitters));
            const Difference jump = compare(joined(0, i), after_[i]);
            jumps.push_back(jump.chi_square);
            jumped = jumped || matters(jump);
        }
        if (!(*std::max_element(scores.begin(), scores.end()) > 0)) return std::nullopt;
        // A jump is placed by the open steps alone, since drift in the settled ones would bias its position.
        const std::vector<double>& ranks = jumped ? jumps : scores;
        return candidates[std::max_element(ranks.begin(), ranks.end()) - ranks.begin()];
    }

    // The newest steps must each be nearer to the rest of their side than to the other side.
    [[nodiscard]] bool persists(Index cut) const {
        if (count_ - cut < kPersistentSteps || is_blank(trends_.back(), before_[cut])) return false;
        const Trend* const newest = &trends_[count_ - kPersistentSteps];
        for (Index i = 0; i < kPersistentSteps; ++i) {
            const double among = compare(newest[(i + 1) % kPersistentSteps], newest[i]).size;
            if (!(among <= (0.5 * compare(before_[cut], newest[i]).size) + kMinChange)) return false;
        }
        return true;
    }

    // One difference has a frame from either side, and lies halfway. It is next to the cut.
    [[nodiscard]] Index straddling(Index cut) const {
        if (cut == 0) return cut;
        const auto between = [&](Index i) { return halfway(before_[cut - 1], trends_[i], after_[cut + 1]); };
        return between(cut - 1) > between(cut) ? cut - 1 : cut;
    }

    // Whether no step straddles the change: the likeliest one is close to one side.
    [[nodiscard]] bool is_clean(Index cut) const {
        if (cut == 0) return false;
        const Trend& before = before_[cut - 1];
        const Trend& after = after_[cut + 1];
        return halfway(before, trends_[straddling(cut)], after) < kMinStraddle * compare(before, after).size;
    }

    // A change counts as one of gain, unless the data show that the gain stayed the same.
    [[nodiscard]] bool is_of_gain(Index cut) const {
        const Trend& before = before_[cut];
        const Trend& after = after_[cut + 1];
        if (!(before.has_gain() && after.has_gain())) return true;
        const double steeper = after.slope() - before.slope();
        const double margin = kClearSigmas * std::sqrt(kCorrelation * ((1 / before.xx) + (1 / after.xx)));
        if (std::abs(steeper) > std::max(margin, kMinChange / 2 * before.slope())) return true;
        // A dim or sparse image shows its slope too roughly to rule out the gain that would explain its
        // noise.
        const double implied = -std::pow(before.slope(), 2) * offset_between(before, after) / (2 * after.y);
        const bool moved = noise_jumped(cut, after) || noise_moved(before, after, before, after);
        return std::abs(steeper - implied) < margin && moved;
    }

  private:
    [[nodiscard]] Trend joined(Index first, Index end) const {
        return std::accumulate(trends_.begin() + std::max<Index>(first, 0),
                               trends_.begin() + std::min(end, count_), Trend{});
    }

    [[nodiscard]] bool noise_jumped(Index cut, const Trend& after) const {
        return cut > 0 && noise_moved(before_[cut], after, joined(cut - kPersistentSteps, cut),
                                      joined(cut, cut + kPersistentSteps));
    }

    // The χ² of a change at this cut, or 0 if it is not one.
    [[nodiscard]] double score(Index cut, const std::vector<double>& jitters) const {
        double sum = 0;
        double samples = 0;
        for (Index i = 0; i < static_cast<Index>(jitters.size()); ++i) {
            if (i >= cut - kIndependentLag - 1 && i <= cut) continue;  // these reach across it
            sum += jitters[i];
            ++samples;
        }
        const double jitter = std::sqrt(std::max(sum, 0.0) / std::max(samples, 1.0));
        const auto chi_square = [&](const Trend& earlier, double slack) {
            const Difference difference = compare(earlier, after_[cut], slack);
            return matters(difference) ? difference.chi_square : 0;
        };
        const double overall =
            chi_square(before_[cut], before_[cut].harmless_shift() + (kClearSigmas * jitter));
        if (!noise_jumped(cut, after_[cut])) return overall;
        const Trend recent = joined(0, cut);
        const double variance = kCorrelation * jitter * jitter *
                                ((1 / static_cast<double>(cut)) + (1 / static_cast<double>(count_ - cut)));
        const bool beyond_jitter = std::pow(offset_between(recent, after_[cut]), 2) >= kChangeChi2 * variance;
        return beyond_jitter ? std::max(overall, chi_square(recent, 0)) : overall;
    }

    const std::vector<Trend>& trends_;
    Index count_;
    std::vector<Trend> before_, after_;
};

}  // namespace

std::optional<FoundChange> find_change(const Trend& settled, const std::vector<Trend>& trends, bool paired) {
    const Cuts cuts(settled, trends);
    const std::optional<Index> cut = cuts.best();
    if (!cut || !cuts.persists(*cut)) return std::nullopt;
    const Index start = paired ? cuts.straddling(*cut) : *cut;
    return FoundChange{start, cuts.is_of_gain(start), paired && cuts.is_clean(*cut) ? cut : std::nullopt};
}

}  // namespace photoncal
