#include "python/bindings.hpp"

namespace photoncal {

void bind_temporal(pybind11::module_& /*module*/) {}

}  // namespace photoncal
