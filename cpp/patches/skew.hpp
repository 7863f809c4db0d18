// The third cumulant of the noise, measured in blocks of a frame and averaged by brightness.
#pragma once

#include <array>
#include <vector>

#include "patches/exposure.hpp"
#include "patches/patch.hpp"

namespace photoncal {

// The band is what this leaves when it smooths along both axes and is subtracted. It is 1 - sin⁶(k/2): flat
// where samples are strong, and down to a half at 0.7 of Nyquist.
constexpr std::array<float, 7> kSkewLowPass{1.0F / 64,  -6.0F / 64, 15.0F / 64, 44.0F / 64,
                                            15.0F / 64, -6.0F / 64, 1.0F / 64};

// Three frames cancel a still sample, which leaves all frequencies clean and a fifth of the standard error.
enum class SkewBand : std::uint8_t { kHighOfOne, kHighOfThree, kAllOfThree };
constexpr int kSkewBands = 3;

// Averages over blocks, in powers of ADU. Python sees these as a structured array.
struct SkewGroup {
    double band, floored, count, mean, spread;
    double power, third;  // the band's second and third cumulants
    double cross;         // its covariance with the pixels, to which the sample adds far sooner than to power
    double third_square, third_cross, cross_square;  // products of one block's, for the errors
};

// As large as a patch. Blocks lie side by side within the grid, from its first patch on.
struct SkewBlock {
    Index y, x;
};

// Up to `most`, spread over the frame, that touch no patch that was left out.
std::vector<SkewBlock> lay_blocks(const Grid& grid, const std::vector<PatchStatus>& statuses, Index most);
// Gives a block's measurement the worst status of the patches that it touches.
void screen_block(const Grid& grid, const std::vector<PatchStatus>& statuses, SkewBlock block,
                  SkewGroup& group);

// Of the exposure's frame alone.
SkewGroup skew_of_one(const Exposure& exposure, SkewBlock block);
// Of three consecutive frames, in both bands. The counts are zero if the first frame, which the patches'
// statuses do not cover, is unlike the others.
std::array<SkewGroup, 2> skew_of_three(const std::array<Frame, 3>& frames, Units units, SkewBlock block);

// Joins those of the same band and about the same brightness. Single frames give way to any threes.
std::vector<SkewGroup> merge_skews(std::vector<SkewGroup> groups);

}  // namespace photoncal
