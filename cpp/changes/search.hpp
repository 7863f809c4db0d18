// Looks for the step at which a detector changed, and says what changed.
//
// Offsets jitter and creep, so a change is one of two things: a difference from all earlier steps that no
// harmless shift of the offset explains, or a jump in the noise itself between the latest steps.
#pragma once

#include <optional>
#include <vector>

#include "changes/trend.hpp"

namespace photoncal {

// A flash spoils two differences, so a change needs three in a row that agree with each other.
constexpr Index kPersistentSteps = 3;
// Neighbouring steps share a frame, which widens the variance of their sum by this much.
constexpr double kCorrelation = 1.5;
// With that correlation, this χ² gives under one false alarm in ten million steps.
constexpr double kChangeChi2 = 50;

struct FoundChange {
    Index start;   // the first of the latest trends that the change touches
    bool of_gain;  // or else of the offset alone
    // The first step with the new response, if no step straddles the change.
    std::optional<Index> clean_cut;
};

// Among the latest `trends`, which follow `settled`. If `paired`, each rests on two frames.
std::optional<FoundChange> find_change(const Trend& settled, const std::vector<Trend>& trends, bool paired);

}  // namespace photoncal
