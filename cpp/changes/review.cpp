#include "changes/review.hpp"

#include <algorithm>
#include <stdexcept>
#include <utility>

#include "changes/search.hpp"

namespace photoncal {
namespace {

// One step that differs by this much is not pooled unless those after it agree.
constexpr double kOddDifference = 0.10;
// A gain that creeps moves by less than this before a change is found. A flash or a jolt may do more.
constexpr double kMaxCreep = 0.3;
// Searching the open steps is skipped while the newest is this close to the rest.
constexpr double kUnremarkableChi2 = 3;

bool is_pending_odd(const Review::Entry& entry) {
    return entry.verdict >= Verdict::kDisagrees && !entry.passed;
}

bool is_searched(const Review::Entry& entry) {
    return entry.verdict == Verdict::kAgrees || is_pending_odd(entry);
}

}  // namespace

Review::Review(State state) : state_(std::move(state)) {
    if (state_.open < 0 || state_.open > kReviewedSteps || first_open() < 0)
        throw std::invalid_argument("more steps are open than a review holds");
}

Mark Review::mark(const TrendPoints& points, StepKind kind) const {
    const Trend trend = trend_of(points, state_.all);
    // A step that disagrees may begin a new stretch, so it is weighted by its own line and not the old one.
    return {is_odd(trend) ? trend_of(points, {}) : trend, static_cast<double>(kind)};
}

std::optional<Split> Review::add(const Mark& mark) {
    const bool remarkable = compare(state_.all, mark.trend).chi_square > kUnremarkableChi2;
    admit(mark);
    if (mark.is(StepKind::kFirstLikePair) && state_.open > 1)
        return Split{split(static_cast<Index>(state_.log.size()) - 2, false).start, false, false};
    if (!remarkable) return std::nullopt;
    std::vector<Index> places;
    std::vector<Trend> trends;
    places.reserve(kReviewedSteps);
    trends.reserve(kReviewedSteps);
    for (Index i = first_open(); i < static_cast<Index>(state_.log.size()); ++i) {
        if (!is_searched(state_.log[i])) continue;
        places.push_back(i);
        trends.push_back(state_.log[i].mark.trend);
    }
    const std::optional<FoundChange> found = find_change(state_.settled, trends, !mark.is(StepKind::kSingle));
    if (!found) return std::nullopt;
    Index start = places[found->start];
    // A new field of view begins with a single frame, and not with a difference. The change is at that frame.
    if (found->clean_cut) {
        const Index single = places[*found->clean_cut] - 1;
        if (state_.log[single].verdict == Verdict::kNoTrend && state_.log[single].mark.is(StepKind::kSingle))
            start = single;
    }
    // Single frames place a change more surely than their differences do.
    const auto jumps = [&](Index i) {
        return i >= first_open() && i + 1 < static_cast<Index>(state_.log.size()) &&
               state_.log[i].mark.is(StepKind::kJump);
    };
    if (!jumps(start)) start += static_cast<Index>(jumps(start + 1)) - static_cast<Index>(jumps(start - 1));
    return split(start, found->of_gain);
}

void Review::forget(Index count) {
    if (count < 0 || count > first_open()) throw std::invalid_argument("these steps are still under review");
    state_.log.erase(state_.log.begin(), state_.log.begin() + count);
}

bool Review::latest_disagree() const {
    Index odd = 0;
    Index agreeing = state_.settled_steps;
    const Entry* last = nullptr;
    for (auto entry = state_.log.begin() + first_open(); entry != state_.log.end(); ++entry) {
        agreeing += static_cast<Index>(entry->verdict == Verdict::kAgrees);
        if (!is_pending_odd(*entry)) continue;
        ++odd;
        last = &*entry;
    }
    return last != nullptr && odd >= std::min(kPersistentSteps, agreeing) &&
           !is_blank(last->mark.trend, state_.all);
}

bool Review::is_odd(const Trend& trend) const {
    const auto differs = [&](double slack) {
        const Difference difference = compare(state_.all, trend, slack);
        return difference.chi_square > kChangeChi2 && difference.size > kOddDifference;
    };
    return differs(0) && differs(state_.all.harmless_shift());
}

void Review::admit(const Mark& mark) {
    Verdict verdict = Verdict::kAgrees;
    if (mark.trend.is_empty()) {
        verdict = Verdict::kNoTrend;
    } else if (is_odd(mark.trend)) {
        verdict = is_blank(mark.trend, state_.all) ? Verdict::kBlank : Verdict::kDisagrees;
    } else {
        for (auto entry = state_.log.begin() + first_open(); entry != state_.log.end(); ++entry)
            entry->passed = true;
        state_.all = state_.all + mark.trend;
    }
    state_.log.push_back({mark, verdict, false});
    if (state_.open < kReviewedSteps) {
        ++state_.open;
    } else if (const Entry& oldest = state_.log[first_open() - 1]; oldest.verdict == Verdict::kAgrees) {
        state_.settled = state_.settled + oldest.mark.trend;
        ++state_.settled_steps;
    }
}

Split Review::split(Index start, bool of_gain) {
    Trend before = state_.settled;
    Index steps_before = state_.settled_steps;
    for (Index i = first_open(); i < start; ++i) {
        if (state_.log[i].verdict != Verdict::kAgrees) continue;
        before = before + state_.log[i].mark.trend;
        ++steps_before;
    }
    const std::vector<Entry> later(state_.log.begin() + start, state_.log.end());
    Trend after;
    for (auto entry = later.begin() + 1; entry != later.end(); ++entry) {
        if (is_searched(*entry)) after = after + entry->mark.trend;
    }
    state_.log.resize(start);
    state_ = {std::move(state_.log), 0, {}, 0, {}};
    for (const Entry& entry : later) {
        const bool straddles = state_.open == 0 && !entry.mark.is(StepKind::kSingle);
        admit(straddles ? Mark{{}, entry.mark.kind} : entry.mark);
        if (!straddles) continue;
        // The step that straddles the change is left out, but keeps its mark for a later review.
        state_.log.back() = {entry.mark, Verdict::kBlank, true};
    }
    const bool exposed = !is_blank(before, after);
    return {start, of_gain, exposed && steps_before >= kPersistentSteps,
            exposed && of_gain && before.has_gain() && compare(before, after).size < kMaxCreep};
}

}  // namespace photoncal
