#include <algorithm>
#include <memory>

#include "core/tiles.hpp"
#include "python/bindings.hpp"

namespace py = pybind11;

namespace photoncal {
namespace {

// Rows of pixels and of bins in the band.
py::array_t<double> sizes(const Tiles& tiles) {
    const auto count = static_cast<Index>(tiles.boxes().size());
    py::array_t<double> table({Index{2}, count});
    for (Index i = 0; i < count; ++i) {
        const Tiles::Box& box = tiles.boxes()[i];
        table.mutable_at(0, i) = static_cast<double>(box.height * box.width);
        table.mutable_at(1, i) = box.band->bins();
    }
    return table;
}

py::tuple as_tuple(const End& end) {
    return py::make_tuple(end.last, end.previous, end.last_count, end.previous_count);
}

// Rows of means, noises and spreads; the low and the high end; the spectrum as (kx, ky).
py::tuple measure(Tiles& tiles, const py::array& pixels) {
    const Frame frame = as_frame(pixels);
    TileStatistics statistics;
    {
        const WithoutGil unlocked;
        statistics = tiles.measure(frame);
    }
    const auto count = static_cast<Index>(statistics.regions.size());
    py::array_t<double> table({Index{3}, count});
    auto cells = table.mutable_unchecked<2>();
    for (Index i = 0; i < count; ++i) {
        cells(0, i) = statistics.regions[i].mean;
        cells(1, i) = statistics.regions[i].noise;
        cells(2, i) = statistics.regions[i].spread;
    }
    py::array_t<double> spectrum({tiles.cells(), tiles.cells()});
    std::copy(statistics.spectrum.begin(), statistics.spectrum.end(), spectrum.mutable_data());
    return py::make_tuple(table, as_tuple(statistics.low), as_tuple(statistics.high), spectrum);
}

}  // namespace

void bind_tiles(py::module_& module) {
    py::class_<Tiles>(module, "Tiles")
        .def(py::init([](Index height, Index width, Index tiles_y, Index tiles_x, double cutoff_y,
                         double cutoff_x, bool cross, int threads) {
            const WithoutGil unlocked;
            return std::make_unique<Tiles>(height, width, tiles_y, tiles_x, Cutoff{cutoff_y, cutoff_x, cross},
                                           threads);
        }))
        .def("sizes", &sizes)
        .def("measure", &measure);
}

}  // namespace photoncal
