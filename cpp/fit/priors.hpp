// The tuned constants that each step of the fit is given. Their values and meanings are in constants.py.
#pragma once

#include <vector>

namespace photoncal {

// A prior probability, with a normal prior on the size of its term.
struct Candidate {
    double probability = 0, mean = 0, sd = 0;
};

struct LinePriors {
    double uneven_share, max_outlier_ratio;
    double peak_ratio, peak_sigmas;
    double smooth_share;
};

struct SpectrumPriors {
    std::vector<Candidate> colours, read_colours, structures;
    double both_axes, structure_sd, strip_ratio, strip_sigmas, min_probability;
    double tail_mean, tail_sd, max_correlation;
    double min_structure, excess_sigmas, stray_share, stray_limit, rim_share, rim_limit, cell_sd;
    double detail_probability, jitter_probability, min_size_sigmas, aliased_share;
    double min_noise_share, sharpening_factor, coupling, max_coupling;
    double trimmed;
};

struct CurvePriors {
    std::vector<Candidate> patterns, bends;
    Candidate texture, clipping;
    double texture_photons, clipped_depths, pattern_odds;
    double trimmed;
};

struct SkewPriors {
    double min_blocks, leak_error, detail_skewness, power_margin, detector_skewness;
    double max_cube_variance, sorted_slope, block_mean_variance;
};

}  // namespace photoncal
