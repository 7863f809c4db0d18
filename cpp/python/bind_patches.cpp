#include "python/bindings.hpp"

namespace photoncal {

void bind_patches(pybind11::module_& /*module*/) {}

}  // namespace photoncal
