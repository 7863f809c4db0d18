#include "python/bindings.hpp"

namespace photoncal {

void bind_photons(pybind11::module_& /*module*/) {}

}  // namespace photoncal
