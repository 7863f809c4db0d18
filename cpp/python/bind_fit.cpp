#include <pybind11/stl.h>

#include <stdexcept>

#include "fit/curve.hpp"
#include "fit/explanations.hpp"
#include "fit/skew.hpp"
#include "fit/spectrum.hpp"
#include "python/bindings.hpp"

namespace py = pybind11;

namespace photoncal {
namespace {

// This and the next let the tests check the weighing against the plain formulas.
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

py::tuple skew_of(const PatchSummary& summary, double gain, double zero_noise_offset, double darkest,
                  double knee, double error, double clipping_error, const Doubles& responses, bool counted) {
    SkewModel model{gain, zero_noise_offset, darkest, knee, error, clipping_error, {}, counted};
    const double* row = with_shape(responses, {kSkewBands, 3});
    for (SkewResponse& response : model.responses) {
        response = {row[0], row[1], row[2]};
        row += 3;
    }
    const SkewFit fit = fit_skew(summary.skews, model);
    return py::make_tuple(fit.ratio, fit.error);
}

// The priors and shapes by which explanations are weighed.
class Explanations {
  public:
    // Both are modules, whose constants are read once.
    Explanations(const py::object& priors, const py::object& shapes) {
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
        read(priors, "PATTERNS", curve_.patterns);
        read(priors, "CLIPPINGS", curve_.clippings);
        read(priors, "TEXTURE", curve_.texture);
        read(priors, "BENDS", curve_.bends);
        read(priors, "HARMFUL_PATTERN", curve_.harmful_pattern);
        read(priors, "FAINT_TEXTURE", curve_.faint_texture);
        read(priors, "PATTERN_ODDS", curve_.pattern_odds);
        read(priors, "TEXTURE_SCATTER", curve_.texture_scatter);
        read(priors, "BEND_SHARE", curve_.bend_share);
        read(priors, "CLIPPING_SCATTER", curve_.clipping_scatter);
        read(priors, "LONG_SHOTS", curve_.long_shots);
        read(shapes, "AREA", shapes_.area);
        read(shapes, "DETAILS", shapes_.details);
        read(shapes, "JITTERS", shapes_.jitters);
        read(shapes, "COLOURS", shapes_.colours);
        read(shapes, "TAILS", shapes_.tails);
        read(shapes, "COLOUR_AT_ZERO", shapes_.colour_at_zero);
        read(shapes, "TAILS_AT_ZERO", shapes_.tails_at_zero);
        if (priors_.colours.size() < 2 || priors_.read_colours.empty() ||
            shapes_.jitters[0].size() != shapes_.jitters[1].size()) {
            throw std::invalid_argument(
                "the model needs two kinds of colour, and the same jitters along each axis");
        }
    }

    [[nodiscard]] CurveFit of_curve(const LineFit& rough, const Doubles& band) const {
        return fit_curve(curve_, rough, as_cells(band));
    }

    [[nodiscard]] py::tuple of_spectrum(const LineFit& line, const Contiguous<bool>& peaks) const {
        CellFlags flags{};
        std::copy_n(with_shape(peaks, {kCells}), kCells, flags.begin());
        const NoiseBand found = find_noise(priors_, shapes_, line, flags);
        return py::make_tuple(Doubles(kCells, found.weights.data()), Doubles(kCells, found.average.data()),
                              Doubles(kCells, found.level.data()), found.detail_error, found.colour_error,
                              found.filter_error, found.axis, found.colour, found.colour_probability,
                              found.jitter_probability, found.summed, found.summed_error, found.dark_excess,
                              found.dark_excess_error);
    }

  private:
    SpectrumPriors priors_{};
    SpectrumShapes shapes_{};
    CurvePriors curve_{};
};

}  // namespace

void bind_fit(py::module_& module) {
    // These two let the tests compare the core with the plain formulas.
    module.def("weigh", weigh_arrays);
    module.def("effects", effects_of_arrays);
    module.def("fit_skew", skew_of);
    py::class_<CurveFit>(module, "CurveFit")
        .def_property_readonly("pattern_variance",
                               [](const py::object& self) {
                                   return view_of(self.cast<const CurveFit&>().pattern_variance, self);
                               })
        .def_readonly("line", &CurveFit::line)
        .def_readonly("level", &CurveFit::level)
        .def_readonly("slope", &CurveFit::slope)
        .def_readonly("reduced_chi2", &CurveFit::reduced_chi2)
        .def_readonly("pattern", &CurveFit::pattern)
        .def_readonly("pattern_lever", &CurveFit::pattern_lever)
        .def_readonly("pattern_error", &CurveFit::pattern_error)
        .def_readonly("bend_error", &CurveFit::bend_error)
        .def_readonly("clipping_error", &CurveFit::clipping_error);
    py::class_<Explanations>(module, "Explanations")
        .def(py::init<const py::object&, const py::object&>())
        .def("of_spectrum", &Explanations::of_spectrum)
        .def("of_curve", &Explanations::of_curve);
}

}  // namespace photoncal
