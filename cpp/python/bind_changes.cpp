#include <pybind11/native_enum.h>
#include <pybind11/stl.h>

#include <cstring>
#include <stdexcept>
#include <string>

#include "changes/review.hpp"
#include "changes/search.hpp"
#include "python/bindings.hpp"

namespace py = pybind11;

namespace photoncal {
namespace {

template <class Record>
constexpr Index kDoubles = sizeof(Record) / sizeof(double);

// Records of nothing but doubles are the rows of a plain array, which Python need not look into.
template <class Record>
Doubles as_rows(const std::vector<Record>& records) {
    return Doubles({static_cast<Index>(records.size()), kDoubles<Record>},
                   reinterpret_cast<const double*>(records.data()));
}

template <class Record>
std::vector<Record> from_rows(const Doubles& rows) {
    std::vector<Record> records(rows.size() / kDoubles<Record>);
    const double* const data = with_shape(rows, {static_cast<Index>(records.size()), kDoubles<Record>});
    if (!records.empty()) std::memcpy(static_cast<void*>(records.data()), data, rows.nbytes());
    return records;
}

template <class Value>
auto from_log(const Review& review, Value value) {
    std::vector<decltype(value(Review::Entry{}))> values;
    for (const Review::Entry& entry : review.state().log) values.push_back(value(entry));
    return values;
}

Review restore(const Doubles& marks, const std::vector<int>& verdicts, const std::vector<bool>& passed,
               Index open, const Doubles& sums, Index settled_steps) {
    const std::vector<Mark> own = from_rows<Mark>(marks);
    const std::vector<Trend> trends = from_rows<Trend>(sums);
    if (verdicts.size() != own.size() || passed.size() != own.size() || trends.size() != 2)
        throw std::invalid_argument("the parts of a review differ in length");
    Review::State state{{}, open, trends[0], settled_steps, trends[1]};
    for (std::size_t i = 0; i < own.size(); ++i)
        state.log.push_back({own[i], static_cast<Verdict>(verdicts[i]), passed[i]});
    return Review(std::move(state));
}

Doubles marks_of(const Review& review) {
    return as_rows(from_log(review, [](const auto& entry) { return entry.mark; }));
}

py::tuple saved(const Review& review) {
    const Review::State& state = review.state();
    return py::make_tuple(marks_of(review),
                          from_log(review, [](const auto& entry) { return static_cast<int>(entry.verdict); }),
                          from_log(review, [](const auto& entry) { return entry.passed; }), state.open,
                          as_rows(std::vector{state.settled, state.all}), state.settled_steps);
}

const Trend& newest(const Review& review) {
    if (review.state().log.empty()) throw std::invalid_argument("there are no steps");
    return review.state().log.back().mark.trend;
}

}  // namespace

void bind_changes(py::module_& module) {
    module.attr("REVIEWED_STEPS") = kReviewedSteps;
    module.attr("STEP_CORRELATION") = kCorrelation;
    py::native_enum<Verdict>(module, "Verdict", "enum.IntEnum")
        .value("AGREES", Verdict::kAgrees)
        .value("NO_TREND", Verdict::kNoTrend)
        .value("DISAGREES", Verdict::kDisagrees)
        .value("BLANK", Verdict::kBlank)
        .finalize();
    py::native_enum<StepKind>(module, "StepKind", "enum.IntEnum")
        .value("SINGLE", StepKind::kSingle)
        .value("PAIR", StepKind::kPair)
        .value("JUMP", StepKind::kJump)
        .value("FIRST_LIKE_PAIR", StepKind::kFirstLikePair)
        .finalize();
    py::class_<Split>(module, "Split")
        .def_readonly("start", &Split::start)
        .def_readonly("of_gain", &Split::of_gain)
        .def_readonly("is_change", &Split::is_change)
        .def_readonly("is_slight", &Split::is_slight);
    py::class_<Review>(module, "Review")
        .def(py::init<>())
        .def(py::init(&restore))
        .def("arguments", saved)
        .def("add",
             [](Review& review, const std::optional<Doubles>& points, StepKind kind) {
                 const Index count = points ? points->size() / 3 : 0;
                 const double* const rows = points ? with_shape(*points, {3, count}) : nullptr;
                 return review.add(review.mark({count, rows, rows + count, rows + (2 * count)}, kind));
             })
        .def("extend",
             [](Review& review, const Doubles& marks) {
                 std::vector<Split> splits;
                 for (const Mark& mark : from_rows<Mark>(marks)) {
                     if (const std::optional<Split> split = review.add(mark)) splits.push_back(*split);
                 }
                 return splits;
             })
        .def("forget", &Review::forget)
        .def_property_readonly("marks", marks_of)
        .def_property_readonly("verdicts",
                               [](const Review& review) {
                                   const auto each = from_log(review, [](const auto& entry) {
                                       return static_cast<char>(entry.verdict);
                                   });
                                   return py::bytes(std::string(each.begin(), each.end()));
                               })
        .def_property_readonly("latest_disagree", &Review::latest_disagree)
        .def_property_readonly("newest_is_odd",
                               [](const Review& review) {
                                   return !newest(review).is_empty() &&
                                          review.state().log.back().verdict >= Verdict::kDisagrees;
                               })
        .def_property_readonly("newest_has_gain",
                               [](const Review& review) { return newest(review).has_gain(); })
        .def_property_readonly("newest_is_blank", [](const Review& review) {
            return is_blank(newest(review), review.state().all);
        });
}

}  // namespace photoncal
