#include <functional>
#include <memory>

#include "paper/kernel.hpp"
#include "python/bindings.hpp"

namespace py = pybind11;

namespace photoncal {
namespace {

// One number of each item, as an array.
template <class Item, class Get>
py::array_t<double> each(const std::vector<Item>& items, Get get) {
    py::array_t<double> values(static_cast<Index>(items.size()));
    double* out = values.mutable_data();
    for (const Item& item : items) *out++ = static_cast<double>(std::invoke(get, item));
    return values;
}

auto of_regions(double RegionStatistics::* member) {
    return [member](const TileStatistics& statistics) { return each(statistics.regions, member); };
}

}  // namespace

void bind_paper(py::module_& module) {
    py::class_<HistogramEnd>(module, "HistogramEnd")
        .def_readonly("last", &HistogramEnd::last)
        .def_readonly("previous", &HistogramEnd::previous)
        .def_readonly("last_count", &HistogramEnd::last_count)
        .def_readonly("previous_count", &HistogramEnd::previous_count);
    py::class_<TileStatistics>(module, "TileStatistics")
        .def_property_readonly("mean", of_regions(&RegionStatistics::mean))
        .def_property_readonly("noise", of_regions(&RegionStatistics::noise))
        .def_property_readonly("spread", of_regions(&RegionStatistics::spread))
        .def_readonly("low", &TileStatistics::low)
        .def_readonly("high", &TileStatistics::high)
        .def_property_readonly("spectrum", [](const TileStatistics& statistics) {
            return py::array_t<double>({statistics.cells, statistics.cells}, statistics.spectrum.data());
        });
    using Box = TileKernel::Box;
    py::class_<TileKernel>(module, "TileKernel")
        .def(py::init([](Index height, Index width, Index tiles_y, Index tiles_x, double cutoff_y,
                         double cutoff_x, bool cross, int threads) {
            const WithoutGil unlocked;
            return std::make_unique<TileKernel>(height, width, tiles_y, tiles_x,
                                                Cutoff{cutoff_y, cutoff_x, cross}, threads);
        }))
        .def_property_readonly("pixels",
                               [](const TileKernel& kernel) {
                                   return each(kernel.boxes(),
                                               [](const Box& box) { return box.height * box.width; });
                               })
        .def_property_readonly("bins",
                               [](const TileKernel& kernel) {
                                   return each(kernel.boxes(),
                                               [](const Box& box) { return box.band->bins(); });
                               })
        .def("measure", [](TileKernel& kernel, const py::array& pixels) {
            const Frame frame = as_frame(pixels);
            const WithoutGil unlocked;
            return kernel.measure(frame);
        });
}

}  // namespace photoncal
