// The rise of the third cumulant with brightness: "Skew" in docs/method.md.
//
//     third = constant + ρ · gain · variance
//
// ρ is 1 for counted photons and up to 2 after multiplication. Read noise is symmetric, and adds nothing.
#pragma once

#include <array>
#include <limits>
#include <vector>

#include "fit/priors.hpp"
#include "patches/skew.hpp"

namespace photoncal {

// A band's cumulants for counted photons, in units of gain × variance for `third` and of variance otherwise.
struct SkewResponse {
    double power, cross, third;
};

// What the fit of the variance has settled, in ADU. Errors are relative.
struct SkewModel {
    double gain, zero_noise_offset;
    double darkest, knee;  // below which the grey steps hide the noise, and above which pixels are full
    double error, clipping_error;                    // of ρ in any case, and more so with floored blocks
    std::array<SkewResponse, kSkewBands> responses;  // of each band
    bool counted;  // the pixels are counts without read noise, so the constant is zero
};

struct SkewFit {
    double ratio = 1, error = std::numeric_limits<double>::infinity();  // ρ
};

// From the band and the blocks that give the least error.
SkewFit fit_skew(const std::vector<SkewGroup>& groups, const SkewModel& model, const SkewPriors& priors);

}  // namespace photoncal
