#include "paper/dct.hpp"

#include <algorithm>
#include <cmath>

#include "support/constants.hpp"

namespace photoncal {

Dct::Dct(Index length)
    : length_(length),
      dft_(plan_dft(length)),
      cosines_(padded(length)),
      sines_(padded(length)),
      bases_(2 * padded(length)) {
    const auto n = static_cast<double>(length);
    for (Index k = 0; k < length; ++k) {
        const double angle = kPi * static_cast<double>(k) / (2 * n);
        const auto cosine = static_cast<float>((k == 0 ? kSqrt2 / 2 : std::cos(angle)) / 2);
        const auto sine = static_cast<float>(std::sin(angle) / 2);
        const double wave = std::cos(kPi * (static_cast<double>(sample_at(k)) + 0.5) / n);
        std::fill_n(&cosines_[2 * k], 2, cosine);
        sines_[2 * k] = sine;
        sines_[(2 * k) + 1] = -sine;
        std::fill_n(&bases_[2 * k], 2, static_cast<float>(std::sqrt(1 / n)));
        std::fill_n(&bases_[padded(length) + (2 * k)], 2, static_cast<float>(std::sqrt(2 / n) * wave));
    }
}

void Dct::transform(const float* reordered, float* spectrum, float* scratch) const {
    dft_->run(reordered, spectrum, scratch);
    // Z[n] is Z[0]. What lies outside is multiplied by zero, so it must not be a NaN left by another frame.
    store(spectrum - kLanes, Lanes{});
    store(spectrum + (2 * length_),
          shuffle<0, 1, 8, 8, 8, 8, 8, 8>(repeated(spectrum[0], spectrum[1]), Lanes{}));
}

}  // namespace photoncal
