// Decides which frames agree with those before, and where the detector has changed.
//
// A step is what one frame adds: usually its difference from the frame before. It is odd if it disagrees or
// is blank, and open while a change may still be placed before it.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "changes/trend.hpp"

namespace photoncal {

// Steps stay open to review this long, which is how far back a change can be placed.
constexpr Index kReviewedSteps = 24;

enum class Verdict : std::uint8_t {
    kAgrees,
    kNoTrend,    // there is nothing to compare
    kDisagrees,  // it is well exposed, yet its noise does not fit that of the others
    kBlank
};

enum class StepKind : std::uint8_t {
    kSingle,
    kPair,
    kFirstLikePair,  // lamps take turns, and the pairs before this one were of different lamps
    kJump            // a pair whose frames, fitted alone, have different responses
};

// All that the review needs of a step. It holds only doubles, so that Python can keep it in a plain array.
struct Mark {
    Trend trend;
    double kind;  // a StepKind

    [[nodiscard]] bool is(StepKind other) const { return kind == static_cast<double>(other); }
};

// A new stretch of steps begins.
struct Split {
    Index start;  // the place of its first step in the log
    bool of_gain;
    bool is_change;          // or else the steps before it were a passing event
    bool is_slight = false;  // that event may be the start of a gain that creeps, so its steps are to be kept
};

// Keeps a log of steps, whose verdicts change only when a split is placed before them. One thread at a time.
class Review {
  public:
    struct Entry {
        Mark mark;
        Verdict verdict;
        bool passed;  // it was odd, and a later step agreed again
    };

    // For checkpoints. The sums are of the steps since the last split that agree.
    struct State {
        std::vector<Entry> log;
        Index open = 0;  // the number of steps at the log's end that are under review
        Trend settled;   // of the steps before those
        Index settled_steps = 0;
        Trend all;
    };

    Review() = default;
    explicit Review(State state);

    [[nodiscard]] const State& state() const { return state_; }

    [[nodiscard]] Mark mark(const TrendPoints& points, StepKind kind) const;
    std::optional<Split> add(const Mark& mark);

    // Drops the log's first steps, which must no longer be open.
    void forget(Index count);

    // Whether the newest steps are odd, and too many to be passed over.
    [[nodiscard]] bool latest_disagree() const;

  private:
    [[nodiscard]] Index first_open() const { return static_cast<Index>(state_.log.size()) - state_.open; }
    [[nodiscard]] bool is_odd(const Trend& trend) const;
    void admit(const Mark& mark);
    Split split(Index start, bool of_gain);

    State state_;
};

}  // namespace photoncal
