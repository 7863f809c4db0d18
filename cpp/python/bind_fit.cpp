#include <pybind11/stl.h>

#include <stdexcept>

#include "fit/explanations.hpp"
#include "fit/spectrum.hpp"
#include "python/bindings.hpp"

namespace py = pybind11;

namespace photoncal {
namespace {

// Explanations that all have the same terms, one for each shape. The last axis runs over them.
py::tuple weigh_arrays(const Doubles& information, const Doubles& score, const Doubles& odds,
                       const Doubles& mean, const Doubles& spread) {
    const Index terms = score.size();
    const Index count = odds.size();
    if (terms < 1 || terms > kTerms) throw std::invalid_argument("an explanation has up to four terms");
    const double* const means = with_shape(mean, {terms, count});
    const double* const spreads = with_shape(spread, {terms, count});
    std::vector<Explanation> explanations(count);
    for (Index e = 0; e < count; ++e) {
        explanations[e].odds = odds.data()[e];
        for (int t = 0; t < terms; ++t) {
            explanations[e].shape[t] = t;
            explanations[e].mean[t] = means[(t * count) + e];
            explanations[e].spread[t] = spreads[(t * count) + e];
        }
    }
    const std::vector<Posterior> found =
        weigh({static_cast<int>(terms), with_shape(information, {terms, terms}), score.data()}, explanations);
    Doubles probability(count);
    Doubles sizes({terms, count});
    Doubles variances({terms, count});
    for (Index e = 0; e < count; ++e) {
        probability.mutable_data()[e] = found[e].probability;
        for (int t = 0; t < terms; ++t) {
            sizes.mutable_data()[(t * count) + e] = found[e].mean[t];
            variances.mutable_data()[(t * count) + e] = found[e].covariance[t][t];
        }
    }
    return py::make_tuple(probability, sizes, variances);
}

// The mean and the variance of each term's effect.
py::tuple effects_of_arrays(const Doubles& probability, const Doubles& mean, const Doubles& variance,
                            const Doubles& lever, double long_shots) {
    const Index terms = lever.size();
    const Index count = probability.size();
    if (terms < 1 || terms > kTerms) throw std::invalid_argument("an explanation has up to four terms");
    const double* const means = with_shape(mean, {terms, count});
    const double* const variances = with_shape(variance, {terms, count});
    std::vector<Posterior> found(count);
    for (Index e = 0; e < count; ++e) {
        found[e].probability = probability.data()[e];
        for (int t = 0; t < terms; ++t) {
            found[e].shape[t] = t;
            found[e].mean[t] = means[(t * count) + e];
            found[e].covariance[t][t] = variances[(t * count) + e];
        }
    }
    const Effects effects = effects_of(found, lever.data(), long_shots);
    py::list each;
    for (int t = 0; t < terms; ++t) each.append(py::make_tuple(effects.mean[t], effects.covariance[t][t]));
    return {each};
}

class SpectrumModel {
  public:
    // Both are modules, whose constants are read once.
    SpectrumModel(const py::object& priors, const py::object& shapes) {
        const auto read = [](const py::object& from, const char* name, auto& value) {
            value = from.attr(name).cast<std::decay_t<decltype(value)>>();
        };
        read(priors, "COLOURS", priors_.colours);
        read(priors, "READ_COLOURS", priors_.read_colours);
        read(priors, "SECOND_AXIS", priors_.second_axis);
        read(priors, "STRUCTURE_SCATTER", priors_.structure_scatter);
        read(priors, "TAIL_SCATTER", priors_.tail_scatter);
        read(priors, "SLOW_TAIL", priors_.slow_tail);
        read(priors, "DETAIL", priors_.detail);
        read(priors, "JITTER", priors_.jitter);
        read(priors, "MIN_DETAIL_SIGMAS", priors_.min_detail_sigmas);
        read(priors, "DETAIL_SCATTER", priors_.detail_scatter);
        read(priors, "DETAIL_LIMIT", priors_.detail_limit);
        read(priors, "SHARED_SCATTER", priors_.shared_scatter);
        read(priors, "RIM", priors_.rim);
        read(priors, "PLATEAU", priors_.plateau);
        read(priors, "CELL_SCATTER", priors_.cell_scatter);
        read(priors, "LONG_SHOTS", priors_.long_shots);
        read(shapes, "AREA", shapes_.area);
        read(shapes, "DETAILS", shapes_.details);
        read(shapes, "JITTERS", shapes_.jitters);
        read(shapes, "COLOURS", shapes_.colours);
        read(shapes, "TAILS", shapes_.tails);
        if (priors_.colours.size() < 2 || priors_.read_colours.empty() ||
            shapes_.jitters[0].size() != shapes_.jitters[1].size()) {
            throw std::invalid_argument(
                "the model needs two kinds of colour, and the same jitters along each axis");
        }
    }

    [[nodiscard]] py::tuple find(const Doubles& power, const Doubles& rows, bool anchored, bool paired,
                                 double slope, double safe_slope, double scatter, const Doubles& band,
                                 const Contiguous<bool>& peaks, const Doubles& covariance) const {
        const Index count = power.size() / kCells;
        if (count < 1) throw std::invalid_argument("there are no groups");
        const double* const row = with_shape(rows, {5, count});
        const NoiseBand found =
            find_noise(priors_, shapes_,
                       {static_cast<int>(count), anchored ? 1 : 0, paired, with_shape(power, {count, kCells}),
                        row, row + count, row + (2 * count), row + (3 * count), row + (4 * count), slope,
                        safe_slope, scatter, with_shape(band, {kCells}), with_shape(peaks, {kCells}),
                        with_shape(covariance, {kCells, kCells})});
        return py::make_tuple(Doubles(kCells, found.weights.data()), Doubles(kCells, found.average.data()),
                              Doubles(kCells, found.level.data()), found.detail_error, found.colour_error,
                              found.filter_error, found.axis, found.colour, found.colour_probability,
                              found.jitter_probability);
    }

  private:
    SpectrumPriors priors_{};
    SpectrumShapes shapes_{};
};

}  // namespace

void bind_fit(py::module_& module) {
    module.def("weigh", weigh_arrays);
    module.def("effects", effects_of_arrays);
    py::class_<SpectrumModel>(module, "SpectrumModel")
        .def(py::init<const py::object&, const py::object&>())
        .def("find_noise", &SpectrumModel::find);
}

}  // namespace photoncal
