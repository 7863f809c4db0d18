#include "python/bindings.hpp"

namespace photoncal {

void bind_tiles(pybind11::module_& /*module*/) {}

}  // namespace photoncal
