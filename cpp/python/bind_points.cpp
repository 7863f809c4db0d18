#include <pybind11/stl.h>

#include <algorithm>
#include <memory>
#include <optional>

#include "fit/checks.hpp"
#include "fit/deviation.hpp"
#include "fit/line.hpp"
#include "python/bindings.hpp"

namespace py = pybind11;

namespace photoncal {
namespace {

Column as_column(const Doubles& values, const Points& points) {
    const double* const first = with_shape(values, {points.size()});
    return {first, first + points.size()};
}

void bind_geometry(py::module_& module) {
    py::class_<Geometry, std::shared_ptr<Geometry>>(module, "Geometry")
        .def(py::init([](const Doubles& covariance, double mean_variance, const py::object& priors) {
            const double* const first = with_shape(covariance, {kCells, kCells});
            const auto prior = [&](const char* name) { return priors.attr(name).cast<double>(); };
            return Geometry{{first, first + covariance.size()},
                            mean_variance,
                            prior("UNEVEN_SHARE"),
                            prior("PULSE_SCATTER"),
                            prior("MIN_PHOTONS")};
        }))
        .def("scatter_of", [](const Geometry& geometry,
                              const Doubles& weights) { return geometry.scatter_of(as_cells(weights)); })
        .def_readonly("mean_variance", &Geometry::mean_variance);
}

void bind_groups(py::module_& module) {
    py::class_<Points, std::shared_ptr<Points>> points(module, "Points");
    points.def(py::init<const PatchSummary&, std::shared_ptr<Geometry>>(), py::arg(), py::arg().none(false))
        .def("__len__", &Points::size)
        .def("level_of", &Points::level_of)
        .def(
            "counts",
            [](const Points& self, const Doubles& band, double step, double zero, double least,
               double sigmas) -> py::object {
                const Counts counts = counts_of(self, as_cells(band), step, zero, least, sigmas);
                if (counts.photons.empty()) return py::none();
                const auto column = [&](const Column& values) { return Doubles(self.size(), values.data()); };
                return py::make_tuple(column(counts.photons), column(counts.variance), column(counts.chance));
            })
        .def("through", &Points::through)
        .def("joined",
             [](const Points& self, const Contiguous<Index>& labels) {
                 return self.joined(with_shape(labels, {self.size()}));
             })
        .def("less_certain",
             [](const Points& self, const Doubles& variance) {
                 return self.less_certain(with_shape(variance, {self.size()}));
             })
        .def_property_readonly(
            "power",
            [](const py::object& self) {
                const auto& own = self.cast<const Points&>();
                return read_only(Doubles({own.size(), kCells}, own.power.front().data(), self));
            })
        .def_property_readonly("paired", &Points::paired)
        .def_property_readonly(
            "geometry", [](const Points& self) { return std::const_pointer_cast<Geometry>(self.geometry); })
        .def_readonly("anchored", &Points::anchored)
        .def_readonly("differences", &Points::differences)
        .def_readonly("origin", &Points::origin)
        .def_readonly("unit", &Points::unit);
    using Named = std::pair<const char*, double Point::*>;
    for (const auto& [name, column] : {Named{"patches", &Point::patches},
                                       {"mean", &Point::mean},
                                       {"peak", &Point::peak},
                                       {"change", &Point::change},
                                       {"floor_share", &Point::floor_share},
                                       {"sorted_by_mean", &Point::sorted_by_mean}}) {
        points.def_property_readonly(name, [column = column](const py::object& self) {
            const auto& own = self.cast<const Points&>();
            return view_of(&(own.groups.front().*column), own.size(), sizeof(Point), self);
        });
    }
}

void bind_line(py::module_& module) {
    PYBIND11_NUMPY_DTYPE(Deviation, weight, x, y, xx, xy, yy, y_chance, xy_chance, groups, full);
    py::class_<Bend>(module, "Bend")
        .def_readonly("size", &Bend::size)
        .def_readonly("information", &Bend::information)
        .def_readonly("reduced_chi2", &Bend::reduced_chi2)
        .def_readonly("shortfall", &Bend::shortfall)
        .def_readonly("shortfall_information", &Bend::shortfall_information);
    py::class_<LineFit> line(module, "LineFit");
    line.def(py::init([](const std::shared_ptr<Points>& points, const Doubles& band,
                         const std::optional<Doubles>& expected, double slope) {
                 return LineFit(points, as_cells(band),
                                expected ? with_shape(*expected, {points->size()}) : nullptr, slope);
             }),
             py::arg().none(false), py::arg(), py::arg("expected") = py::none(), py::arg("slope") = 0.0)
        .def("slope_in",
             [](const LineFit& self, const Doubles& band) { return self.slope_in(as_cells(band)); })
        .def("peaks",
             [](const LineFit& self, double least, double sigmas) {
                 return Contiguous<bool>(kCells, peaks_of(self, least, sigmas).data());
             })
        .def("bend", bend_of)
        .def("slope_variance",
             [](const LineFit& self) {
                 const SlopeVariance parts = slope_variance_of(self);
                 return std::tuple(parts.chance, parts.off_line, parts.anchor);
             })
        .def("further_term",
             [](const LineFit& self, const Doubles& term) {
                 const FurtherTerm found = self.further_term(as_column(term, *self.points));
                 return std::pair(found.size, found.information);
             })
        .def("quiet_spectrum",
             [](const LineFit& self) {
                 const PooledSpectrum quiet = self.quiet_spectrum();
                 return py::make_tuple(Doubles(kCells, quiet.level.data()), quiet.patches);
             })
        .def("deviations",
             [](const LineFit& self, double knee, const py::list& summaries) {
                 const std::vector<Deviation> found = deviations(self, knee, as_summaries(summaries));
                 return py::array_t<Deviation>(static_cast<Index>(found.size()), found.data());
             })
        .def_property_readonly("slope_error", &LineFit::slope_error)
        .def_property_readonly("safe_slope", &LineFit::safe_slope)
        .def_property_readonly("darkest_variance", &LineFit::darkest_variance)
        .def_property_readonly("reduced_chi2", [](const LineFit& self) { return self.reduced_chi2(); })
        .def_property_readonly("model_range",
                               [](const LineFit& self) {
                                   const auto [least, most] =
                                       std::minmax_element(self.model.begin(), self.model.end());
                                   return std::pair(*least, *most);
                               })
        .def_readonly("level", &LineFit::level)
        .def_readonly("slope", &LineFit::slope)
        .def_readonly("centre", &LineFit::centre)
        .def_readonly("centre_variance", &LineFit::centre_variance)
        .def_readonly("scatter", &LineFit::scatter);
    using Named = std::pair<const char*, Column LineFit::*>;
    for (const auto& [name, column] : {Named{"variance", &LineFit::variance},
                                       {"model", &LineFit::model},
                                       {"noise", &LineFit::noise},
                                       {"weight", &LineFit::weight},
                                       {"chance", &LineFit::chance}}) {
        line.def_property_readonly(name, [column = column](const py::object& self) {
            return view_of(self.cast<const LineFit&>().*column, self);
        });
    }
}

}  // namespace

void bind_points(py::module_& module) {
    bind_geometry(module);
    bind_groups(module);
    bind_line(module);
}

}  // namespace photoncal
