#include <stdexcept>

#include "fit/curve.hpp"
#include "fit/explanations.hpp"
#include "fit/skew.hpp"
#include "fit/spectrum.hpp"
#include "fit/variation.hpp"
#include "python/bindings.hpp"

namespace py = pybind11;

// Of the type that is called `Record` where this is used.
#define FIELD(name) field(#name, &Record::name)

namespace photoncal {
namespace {

void bind_priors(py::module_& module) {
    {
        using Record = Candidate;
        bind_input(module, "Candidate", FIELD(probability), FIELD(mean), FIELD(sd));
    }
    {
        using Record = LinePriors;
        bind_input(module, "LinePriors", FIELD(uneven_share), FIELD(max_outlier_ratio), FIELD(peak_ratio),
                   FIELD(peak_sigmas), FIELD(smooth_share));
    }
    {
        using Record = SpectrumPriors;
        bind_input(module, "SpectrumPriors", FIELD(colours), FIELD(read_colours), FIELD(structures),
                   FIELD(both_axes), FIELD(structure_sd), FIELD(strip_ratio), FIELD(strip_sigmas),
                   FIELD(min_probability), FIELD(tail_mean), FIELD(tail_sd), FIELD(max_correlation),
                   FIELD(min_structure), FIELD(excess_sigmas), FIELD(stray_share), FIELD(stray_limit),
                   FIELD(rim_share), FIELD(rim_limit), FIELD(cell_sd), FIELD(detail_probability),
                   FIELD(jitter_probability), FIELD(min_size_sigmas), FIELD(aliased_share),
                   FIELD(min_noise_share), FIELD(sharpening_factor), FIELD(coupling), FIELD(max_coupling),
                   FIELD(trimmed));
    }
    {
        using Record = CurvePriors;
        bind_input(module, "CurvePriors", FIELD(patterns), FIELD(bends), FIELD(texture), FIELD(clipping),
                   FIELD(texture_photons), FIELD(clipped_depths), FIELD(pattern_odds), FIELD(trimmed));
    }
    using Record = SkewPriors;
    bind_input(module, "SkewPriors", FIELD(min_blocks), FIELD(leak_error), FIELD(detail_skewness),
               FIELD(power_margin), FIELD(detector_skewness), FIELD(max_cube_variance), FIELD(sorted_slope),
               FIELD(block_mean_variance));
}

Geometry make_geometry(std::vector<CellValues> covariance, double mean_variance, const CellValues& area,
                       std::vector<CellValues> details, std::array<std::vector<CellValues>, 2> jitters,
                       std::array<std::vector<CellValues>, 2> harmonics) {
    if (covariance.size() != kCells || harmonics[0].empty() || harmonics[1].empty())
        throw std::invalid_argument(
            "a geometry needs a covariance for each cell, and a cosine for each axis");
    return {std::move(covariance), mean_variance,      area,
            std::move(details),    std::move(jitters), std::move(harmonics)};
}

void bind_inputs(py::module_& module) {
    py::class_<Geometry>(module, "Geometry")
        .def(py::init(&make_geometry), py::arg("covariance"), py::arg("mean_variance"), py::arg("area"),
             py::arg("details"), py::arg("jitters"), py::arg("harmonics"))
        .def("variance_of", &Geometry::variance_of)
        .def_readonly("mean_variance", &Geometry::mean_variance);
    {
        using Record = CellBand;
        bind_input(module, "CellBand", FIELD(weights), FIELD(relative_variance));
    }
    {
        using Record = Anchor;
        bind_input(module, "Anchor", FIELD(offset), FIELD(variance), FIELD(variance_error));
    }
    {
        using Record = Treatment;
        bind_input(module, "Treatment", FIELD(grey_step), FIELD(knee), FIELD(background), FIELD(anchor),
                   FIELD(scatter), FIELD(switch_level), FIELD(switch_variance));
    }
    {
        using Record = Response;
        bind_input(module, "Response", FIELD(gain), FIELD(zero_noise_offset));
    }
    {
        using Record = SkewResponse;
        bind_input(module, "SkewResponse", FIELD(power), FIELD(cross), FIELD(third));
    }
    using Record = SkewModel;
    bind_input(module, "SkewModel", FIELD(gain), FIELD(zero_noise_offset), FIELD(darkest), FIELD(knee),
               FIELD(error), FIELD(clipping_error), FIELD(responses), FIELD(counted));
}

void bind_variation(py::module_& module) {
    {
        using Record = VariationPriors;
        bind_input(module, "VariationPriors", FIELD(site_variance), FIELD(leak_factor), FIELD(tilt_sigmas),
                   FIELD(tilt_factor), FIELD(clear_sigmas));
    }
    {
        using Record = VariationModel;
        bind_input(module, "VariationModel", FIELD(gain), FIELD(band_variance), FIELD(tilt_variance),
                   FIELD(read_error), FIELD(offset_error), FIELD(place_error), FIELD(time_error),
                   FIELD(peaked_error));
    }
    using Record = Variation;
    bind_result<Record>(module, "Variation", FIELD(gains), FIELD(errors), FIELD(sigmas), FIELD(sd),
                        FIELD(lowest), FIELD(highest), FIELD(low), FIELD(high));
    module.def("share_above", py::vectorize(share_above));
    module.def("compare_parts", compare_parts);
    module.def("fit_variation", fit_variation);
}

void bind_line_sums(py::module_& module) {
    using Record = LineSums;
    bind_input(module, "LineSums", FIELD(weight), FIELD(x), FIELD(y), FIELD(xx), FIELD(xy), FIELD(yy))
        .def(py::init<>())
        .def_static("of",
                    [](const Doubles& x, const Doubles& y, const Doubles& weight) {
                        const double* const ys = with_shape(y, {x.size()});
                        const double* const weights = with_shape(weight, {x.size()});
                        LineSums sums;
                        for (Index i = 0; i < x.size(); ++i) sums.add(x.data()[i], ys[i], weights[i]);
                        return sums;
                    })
        .def("__add__", [](LineSums sums, const LineSums& other) { return sums += other; })
        .def("arguments",
             [](const LineSums& s) { return py::make_tuple(s.weight, s.x, s.y, s.xx, s.xy, s.yy); })
        .def("at", &LineSums::at)
        .def_property_readonly("slope", &LineSums::slope)
        .def_property_readonly("chi2", &LineSums::chi2);
}

void bind_fits(py::module_& module) {
    PYBIND11_NUMPY_DTYPE(Point, patches, mean, core_mean, peak, spread, core_spread, change, floor_share,
                         floor_light, outliers, pooled, variance, expected, sampling_variance,
                         systematic_variance, weight);
    PYBIND11_NUMPY_DTYPE(LineSums, weight, x, y, xx, xy, yy);
    PYBIND11_NUMPY_DTYPE(Residuals, sums, points, left_out);
    {
        using Record = Scale;
        bind_result<Record>(module, "Scale", FIELD(origin), FIELD(unit));
    }
    {
        using Record = MeanSpectrum;
        bind_result<Record>(module, "MeanSpectrum", FIELD(power), FIELD(patches));
    }
    {
        using Record = LineFit;
        bind_result<Record>(module, "LineFit", FIELD(scale), FIELD(paired), FIELD(anchored), FIELD(treatment),
                            FIELD(band), FIELD(sums), FIELD(reduced_chi2), FIELD(slopes),
                            FIELD(mean_spectrum), FIELD(smooth_spectrum), FIELD(peaks), FIELD(peak_count))
            .def("__len__", &LineFit::size)
            .def_property_readonly("points", [](const py::object& self) {
                return view_of(self.cast<const LineFit&>().points, self);
            });
    }
    {
        using Record = SpectrumFit;
        bind_result<Record>(module, "SpectrumFit", FIELD(band), FIELD(average), FIELD(detail_error),
                            FIELD(colour_error), FIELD(filter_error), FIELD(axis), FIELD(colour),
                            FIELD(colour_probability), FIELD(jitter), FIELD(jitter_probability),
                            FIELD(summed), FIELD(summed_error), FIELD(read_excess), FIELD(read_excess_error));
    }
    {
        using Record = CurveFit;
        bind_result<Record>(module, "CurveFit", FIELD(sums), FIELD(centre_variance), FIELD(slope),
                            FIELD(chi2), FIELD(reduced_chi2), FIELD(darkest), FIELD(brightest),
                            FIELD(sampling_error), FIELD(rounding_error), FIELD(anchor_error),
                            FIELD(dilution), FIELD(pattern), FIELD(pattern_variances), FIELD(pattern_lever),
                            FIELD(pattern_error), FIELD(bend_effect), FIELD(clipping_effect),
                            FIELD(clipping_error))
            .def_property_readonly("points", [](const py::object& self) {
                return view_of(self.cast<const CurveFit&>().points, self);
            });
    }
    {
        using Record = SkewFit;
        bind_result<Record>(module, "SkewFit", FIELD(ratio), FIELD(error));
    }
    using Record = Posterior;
    bind_result<Record>(module, "Posterior", FIELD(probability), FIELD(mean), FIELD(covariance));
}

// Each explanation has a candidate for each shape, and its odds are the product of their probabilities.
std::vector<Posterior> weigh_candidates(const Doubles& shapes, const Doubles& observed, const Doubles& weight,
                                        const std::vector<std::vector<Candidate>>& candidates) {
    const Index count = observed.size();
    const Index terms = shapes.ndim() == 2 ? shapes.shape(1) : 0;
    if (terms < 1 || terms > kTerms) throw std::invalid_argument("an explanation has one to six terms");
    const double* const rows = with_shape(shapes, {count, terms});
    const double* const weights = with_shape(weight, {count});
    Likelihood likelihood(static_cast<int>(terms));
    for (Index i = 0; i < count; ++i) likelihood.add(rows + (i * terms), observed.data()[i], weights[i]);
    std::vector<Explanation> explanations;
    for (const std::vector<Candidate>& own : candidates) {
        Explanation& each = explanations.emplace_back(Explanation{1});
        for (int t = 0; t < terms; ++t) {
            each.odds *= own.at(t).probability;
            each.shape[t] = t;
            each.mean[t] = own[t].mean;
            each.sd[t] = own[t].sd;
        }
    }
    return weigh(likelihood, explanations);
}

}  // namespace

void bind_fit(py::module_& module) {
    bind_priors(module);
    bind_inputs(module);
    bind_line_sums(module);
    bind_variation(module);
    bind_fits(module);
    module.def("fit_line", fit_line, py::arg(), py::arg(), py::arg(), py::arg(), py::arg(),
               py::arg("expected") = py::none());
    module.def("fit_spectrum", fit_spectrum);
    module.def("fit_curve", fit_curve);
    module.def("fit_skew", [](const PatchSummary& summary, const SkewModel& model, const SkewPriors& priors) {
        return fit_skew(summary.skews, model, priors);
    });
    module.def("weigh", weigh_candidates);
    module.def("residuals_of",
               [](const py::list& summaries, const LineFit& line, const CellBand& band,
                  const LineSums& fitted, const Geometry& geometry, const LinePriors& priors) {
                   const std::vector<Residuals> found =
                       residuals_of(as_summaries(summaries), line, band, fitted, geometry, priors);
                   return py::array_t<Residuals>(static_cast<Index>(found.size()), found.data());
               });
}

}  // namespace photoncal

#undef FIELD
