// C++17 has no names for these.
#pragma once

namespace photoncal {

constexpr double kPi = 3.141592653589793;
constexpr double kSqrt2 = 1.4142135623730951;

}  // namespace photoncal
