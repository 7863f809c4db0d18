"""Every tuned constant of the default method's fit, in the order of docs/method.md.

Those of the kernel are in cpp/patches/constants.hpp. `benchmarks/constants.py` shows what each one does to
precision, coverage and refusals. A `Candidate` is a prior probability, and the mean and standard deviation of
a normal prior on a term's size.
"""

from photoncal._core import Candidate, CurvePriors, LinePriors, SkewPriors, SpectrumPriors, VariationPriors

# Standard errors at which an effect counts as seen.
SIGNIFICANT_SIGMAS = 3.0
# Twice the error is meant to cover 95%, so the furthest explanations are left out up to this probability.
# They would otherwise rule the variance.
TRIMMED = 0.025
# No detector's gain is known better than this from its images, however many there are.
MIN_ERROR = 0.002

# The frames of a stack.

# The points.

# Rounding does no harm if the noise variance exceeds this many squared grey steps, or if a photon is at least
# this share of a step: little variance then means few photons.
MIN_STEP_VARIANCE, WHOLE_PHOTON = 0.6, 0.7
# Noise alone spreads the means of dark patches over this many of their standard deviations.
BACKGROUND_SIGMAS = 7.0
# Wider backgrounds that are tried for uneven offsets, in standard deviations of a dark pixel.
BACKGROUND_WIDTHS = (0.9, 1.8, 3.6, 5.0)
# Offsets rule a range if the slope within it is under this share of the slope beyond it.
FLAT_SLOPE = 0.85
# The flat range is widened by this factor, since the offsets' tail reaches beyond it.
BACKGROUND_MARGIN = 1.5
# The levels that are tried for a full well, as shares of the highest. A curve that bends earlier is smooth.
KNEE_LEVELS = (0.3, 0.45, 0.6, 0.7, 0.8, 0.9, 0.95)
# The χ² that it costs to leave a point out. With less, gamma curves pass for full wells.
KNEE_PENALTY = 3.0
# The start of a knee is too gentle to be seen, so this share of the range below it is left out too.
KNEE_MARGIN = 0.1
# Dual-gain sensors switch converters above this many photons, and the second adds at most this variance in
# photons: a read noise of 40.
MIN_SWITCH_PHOTONS, MAX_SWITCH_VARIANCE = 200.0, 1600.0
# Chance gives under one probed patch in a thousand a comb. The brightest alone is more than this share.
MIN_COMBS = 0.1
# The fewest points that can show where the switch lies.
MIN_SWITCH_POINTS = 12
# A group's pixels are only roughly normal, so the correction for a switch is good to this share.
SWITCH_ERROR = 0.2

# The line.

LINE = LinePriors(
    # Noise from a few bright pixels is common to all frequencies, so it adds only this share of Σw⁴σ⁴ to the
    # variance of a band's power.
    uneven_share=0.6,
    # A variance this many times above the line is weighted by its own size, so that it cannot drag the fit.
    max_outlier_ratio=3.0,
    # A peak is this many times its surroundings, plus this many standard errors: it is sought in 49 cells.
    peak_ratio=1.2,
    peak_sigmas=5.0,
    # The smoothest points that hold this share of the information show the noise most purely.
    smooth_share=0.25,
)

# The spectrum.

SPECTRUM = SpectrumPriors(
    # The cosine's amplitude over a pixel's variance: none, an ordinary amplifier, and a slow one or a filter.
    colours=[Candidate(0.87, 0, 0), Candidate(0.09, 0, 0.08), Candidate(0.04, 0, 0.5)],
    # Read noise may have a colour of its own, as a share of the darkest variance, or lack the amplifier's.
    read_colours=[Candidate(0.7, 0, 0), Candidate(0.3, 0, 0.3)],
    # The sample's structure explains none of the cosine, or some share of it.
    structures=[Candidate(0.5, 0, 0), Candidate(0.5, 0.5, 0.5)],
    # An amplifier acts along one axis, so the odds of colour along both are multiplied by this.
    both_axes=0.2,
    # The relative error with which the variance of a patch's pixels predicts its detail and jitter.
    structure_sd=0.8,
    # A cell of the strip holds detail if it is this many times another row's, plus this many standard errors.
    strip_ratio=1.1,
    strip_sigmas=SIGNIFICANT_SIGMAS,
    # Kinds of colour that the points make less probable than this are dropped, to save time.
    min_probability=1e-3,
    # An amplifier's harmonics, as a share of a one-pole filter's. Mixing only two pixels gives none.
    tail_mean=0.6,
    tail_sd=0.5,
    # Up to this correlation between neighbours, eight harmonics describe a one-pole filter to 2%.
    max_correlation=0.6,
    # A dim point's excess is detail if its structure is this many times its noise, and otherwise read noise.
    min_structure=3.0,
    # A cell's excess lowers its weight only beyond this many standard errors, or chance would bias the gain.
    excess_sigmas=2.0,
    # A cell's detail differs from the ideal shape by this share, and more beyond this many times the noise.
    stray_share=0.13,
    stray_limit=3.0,
    # A cell may hold this share of the detail in the next one in, counted up to this many times the noise.
    rim_share=0.015,
    rim_limit=5.0,
    # The noise of sound detectors differs from cell to cell by this share.
    cell_sd=0.01,
    # That there is any detail off the axes, and any scan jitter.
    detail_probability=0.5,
    jitter_probability=0.3,
    # Detail is expected to be at least this many standard errors, so that "none" wins where none is seen.
    min_size_sigmas=5.0,
    # Aliased detail is nearly white, so the error holds this many times what is fitted in the last cell.
    aliased_share=1.5,
    # Where less than this share of the band's power seems to be noise, the errors are huge in any case.
    min_noise_share=0.05,
    # A sharpened image's true gain lies at zero frequency, this many times further off than its cosine says.
    sharpening_factor=3.0,
    # The cosine of pixels that pass 0.45% of their signal to each neighbour, as some sensors do, and of 0.7%.
    coupling=0.018,
    max_coupling=0.027,
    trimmed=TRIMMED,
)
# Optical cut-offs of the candidates for detail, as fractions of Nyquist. Beyond one, the detail is aliased.
OPTICAL_CUTOFFS = (0.25, 0.35, 0.45, 0.55, 0.65, 0.75, 0.85, 0.95, 1.05, 1.2, 1.4, 1.7, 2.2)
# Standard deviations of Gaussian spectra: for the longer tails of real optics and of motion; for lines that
# move at random; and for alternate lines that are displaced.
DETAIL_WIDTHS, JITTER_WIDTHS, ZIGZAG_WIDTH = (0.2, 0.3, 0.45), (0.1, 0.17, 0.27, 0.42), 0.2

# Filters.

# Sound cameras are at most this much quieter in the middle of the spectrum than at its edges.
MAX_HOLLOW = 0.02
# Interpolating halfway between pixels leaves next to no noise at Nyquist; amplifiers leave more than this.
MIN_NYQUIST_POWER = 0.12
# An amplifier's spectrum flattens towards Nyquist. A last step down of this share is resampling.
MAX_LAST_FALL = 0.1
# A spectrum falls steeply if the lower frequencies along its edges hold this many times the corner's power.
STEEP_FALL = 1.4
# Along one axis, most amplifiers give less than this, and linear interpolation mostly more.
INTERPOLATED_FALL = 1.9

# The curve.


def _pattern(probability: float, relative_sd: float) -> Candidate:
    """The term's size is the pattern's variance. Each candidate stands for those within half of that."""
    return Candidate(probability, relative_sd**2, relative_sd**2 / 2)


CURVE = CurvePriors(
    # By the relative standard deviation of the pixels' response.
    patterns=[
        _pattern(*each)
        for each in ((0.12, 0.002), (0.08, 0.0035), (0.05, 0.006), (0.03, 0.01), (0.01, 0.017), (0.005, 0.03))
    ],
    # A sample's unresolved texture acts as a pattern does. Above this many photons its probability falls as
    # their square, or else too many sound images would be refused for a bend that is chance.
    texture=_pattern(0.1, 0.057),
    texture_photons=30.0,
    # By how much the gain changes over the range: in a sound detector, and in one that compresses its range,
    # as an overdriven photomultiplier or a gamma curve does.
    bends=[Candidate(0.2, 0, 0.05), Candidate(0.03, -0.4, 0.4)],
    # How far clipped pixels lay below the floor, over the darkest standard deviation that is left. It is 1.1
    # for read noise that is cut off at its mean, and less if light adds to that standard deviation.
    clipping=Candidate(0.3, 0.7, 0.35),
    # The hidden variance has a part in depth², with a factor of about 1. This larger one also makes up for
    # the depth's fall with the light.
    clipped_depths=3.0,
    # A pattern is subtracted once the odds for it pass this. Until then it is only in the error.
    pattern_odds=4.0,
    trimmed=TRIMMED,
)

# The error budget.

# Over a narrow range of levels, no bend rules out a pattern of this relative standard deviation.
LEAST_PATTERN = 0.004
# The gain of a bent curve is an average. This share of the bend's effect on it is its error.
BEND_ERROR = 0.5
# Points that miss the curve may do so together, so this share of their misfit does not average out.
MISFIT_ERROR = 0.3
# The correction for a pattern as large as texture is good to this share, since a gamma curve looks the same.
TEXTURE_ERROR = 0.25
# The correction for clipping is good to this share, in simulations with a read noise of up to three photons.
CLIPPING_ERROR = 0.15
# The error of a slope that is measured only far above the offset, where no bend can be seen.
EXTRAPOLATION_ERROR = 0.05
# Read noise has at most about this variance, in photons.
MAX_READ_VARIANCE = 200.0
# Only read noise in the means flattens the line, and it is between none and all of the darkest variance.
READ_SHARE = 0.5
# Sorting by brightness shifts the points above a striped background by this share of the stripes' size.
STRIPE_SHIFT = 0.7
# For each hot pixel just above the limit of about ten standard deviations, at least one more lies somewhere
# below it and adds a third of that limit squared.
UNSEEN_PER_REPLACED = 50.0
# A change of gain gives about twice the true slope.
GAIN_CHANGE_ERROR = 0.5
# Frames that hold this share of the contrast within them show a change of gain to the tracker themselves.
MIN_OWN_CONTRAST = 0.5
# The slope within frames over that between them is 1 if the light changed, and 0.5 if the gain did.
MIN_OWN_SLOPE = 0.7

# Two scales.

# With a relative error up to this, no further set of patches is fitted.
GOOD_ENOUGH = 0.03
# Fine patches are chosen by their content, so even large groups may miss the line by up to this share.
MAX_SCATTER = 0.02
# Where all patches but a few are outliers, those few are too loud by this share.
UNSEEN_PER_OUTLIER = 0.3
# Faint structure adds this many times as much noise for its size as strong structure, whose loudest
# patches were left out.
SMOOTH_LEAK = 2.0
# The least of several errors tends to be too small, so those of the large, fine and smooth patches are ranked
# with these factors.
HANDICAPS = (1, 1.15, 1.5)
# The large patches contradict the fine ones only if their own relative error is below this.
MAX_ERROR_TO_DISAGREE = 0.06

# One gain.

VARIATION = VariationPriors(
    # The relative variance of one site's noise, less the mean of all four: 180 correlated differences.
    site_variance=0.019,
    # In one frame the sample leaks into that, with long tails, so the variance counts this many times.
    leak_factor=1.5,
    # A part's tilt shows detail beyond this many standard errors. Aliased detail adds up to this many times
    # its tilt to the noise.
    tilt_sigmas=1.5,
    tilt_factor=2.0,
    # Standard errors at which the parts of a split differ beyond doubt. About one faultless recording in
    # 5,000 reaches that.
    clear_sigmas=3.5,
)
# The noise of a sound detector differs by this share from place to place, and from hour to hour.
LEAST_VARIATION = 0.01
# Its read variance differs by this share.
READ_VARIATION = 0.2
# Where no background shows them, offsets may still differ by this share of the read noise.
UNSEEN_OFFSETS = 0.3
# In the background, noise that rises by less than this share of the gain shows uneven offsets.
FLAT_BACKGROUND = 0.6
# Regions reflect any difference of columns or rows, so they are named only if this many times as clear.
REGIONS_HANDICAP = 1.3
# The levels are split in so many equally informative parts, if a bend gives the gain this relative error.
LEVEL_PARTS, NOTABLE_BEND = 4, 0.01
# Points with a larger share of pixels on the floor have lost noise, and say nothing of the gain there.
MAX_FLOOR_SHARE = 0.001
# Where the noise beyond a full well falls short by more, equally bright patches are too unlike to compare.
MAX_SHORTFALL = 0.4
# The causes of these parts of the error act on some places more than on others, by up to this factor.
OF_SOME_PLACES, LOCAL_ERROR = ("fine_detail", "unseen_detail", "outliers", "filtering"), 2.0
# A row's least step is that of its darkest pixels. In simulations, all steps add this many times as much.
CODING_FACTOR = 1.8
# Noise of over a grey step leaves at least half as many strict peaks as tied ones. Despeckling leaves under
# this share, which so many tied ones are enough to show.
MIN_STRICT_PEAKS, MIN_TIED_PEAKS = 0.05, 100

# Pooling.

# A rougher gain has errors with long tails, so only the image's noise is held against the others'.
MAX_ERROR_TO_POOL = 0.15
# Once the images are known to differ, one is left out at this many standard errors, as 1% are by chance.
SUSPECT_SIGMAS = 2.5
# Each round leaves out the images that are at least this share as far off the line as the furthest.
WORST_SHARE, MAX_ROUNDS = 0.7, 12
# Two images must clearly agree against one that does not, and so many more for each further one.
AGREEING_PER_ODD = 4
# Collections often mix settings, so their spread is in the error from this many standard errors on.
SPREAD_SIGMAS = 2.0
# Sensors' pixels commonly differ in response by this share. One image's priors allow for less.
USUAL_PATTERN = 0.006
# Flats are at another level if their variance differs by this share.
LEVEL_STEP = 0.15
# A parabola hides all but about this part of the miss of a flat at either end.
END_LEVERAGE = 2.0

# The dark level.

# With more of their patches on the floor, dark frames hide their offset and their noise.
MAX_DARK_FLOORED = 0.25
# A dark frame's shading stays within this many times its noise; a sample's does not.
MAX_DARK_SHADING = 4.0
# One dark frame may be an average, so the true read variance may be this many times its own; but it is taken
# to be uncertain by no less and no more than these variances in photons.
AVERAGED_DARK, DARK_VARIANCE_ERRORS = 10.0, (4.0, 100.0)
# An image whose own gain is less certain than this cannot contradict a dark level.
MAX_ERROR_TO_CONTRADICT = 0.25

# Photon counters.

# Dead time and charge sharing move a counter's variance by this share, in each point and in all together.
COUNTER_SD = 0.02
# Cameras have offsets, so the prior odds for a counter halve at a darkest level of this many steps.
COUNTER_LEVEL = 10.0
# Without zeros a camera can mimic a counter, so the measured line's error is kept. It stops at this share,
# just short of a refusal, since an evenly lit counter has no slope to measure.
UNPROVEN_ERROR = 0.045

# Skew.

SKEW = SkewPriors(
    # The errors come from the blocks' own scatter, which fewer than this do not show.
    min_blocks=24,
    # The correction for the sample's leak is exact only for coarse detail, so this share of it is error.
    leak_error=0.5,
    # Detail in the band, as where the light flickers, has up to this skewness: that of sparse spots. It
    # counts beyond this share of a block's power, which is two standard errors.
    detail_skewness=10.0,
    power_margin=0.16,
    # Uneven steps of the converter and odd pixels give the noise of a sound detector this much skewness.
    detector_skewness=0.005,
    # A block's third moment has at most this variance, times the cubed noise variance, without rare events.
    max_cube_variance=0.4,
    # Blocks whose means differ by noise alone give any slope up to this. A block has 624 pixels.
    sorted_slope=3.0,
    block_mean_variance=1 / 624,
)
# The skew ratio's error grows by so many times the gain's errors from a bend and from clipping, and by this
# share of the colour, since a spectrum tells only roughly how an amplifier shares out a photon.
SKEW_PER_BEND, SKEW_PER_CLIPPING, SKEW_PER_COLOUR = 6.0, 10.0, 0.15
# Detectors give a ratio of 1 to 2, and dead time or compression can take it down to this.
LEAST_SKEW_RATIO = 0.8
# Standard errors by which the ratio must lie outside that range. A third moment's errors have long tails.
IMPOSSIBLE_SIGMAS = 4.5
# F² is given only if the ratio's error tells an EMCCD from a plain detector by four standard errors.
MAX_SKEW_ERROR = 0.125

# Frames that share their noise.

# Fewer independent pixels, as in 40 large patches, measure a ratio of variances to no better than 3%.
MIN_LAG_PIXELS = 10_800
# Independent frames differ as much two apart as one apart. A running average adds at least 30% to that.
MIN_LAG_RATIO = 1.15
# A detector's lag of 3% changes that ratio by as much, and the gain by three times as much.
MIN_LAG = 0.03
# Shot noise is the larger part of a variance that is this many times the darkest.
LIT_RATIO = 3.0
# An averaged frame has at least twice the variance of its differences. Fixed patterns and fine detail add
# variance too, but their ratio differs by more than the second factor between levels or frequencies, if the
# variance spans the third.
MIN_SINGLE_RATIO, SAME_RATIO, MIN_VARIANCE_RANGE = 1.6, 1.3, 1.5

# The rows of a series.

# A frame needs a fit of its own if its gain differs from the stretch's significantly and by this share.
ODD_SHARE = 0.02

# Findings.

# A cause gets a note if it is this probable, and if it moves the gain by this share.
PROBABLE, NOTABLE_EFFECT = 0.9, 0.01
# Jitter gets a note if it adds this share of the noise to a cell.
NOTABLE_JITTER = 0.1
# A smaller share of outliers turns up by chance, in the tails of photon and amplifier noise.
MIN_OUTLIERS = 0.005
# Beyond this share of the usable patches, the outliers are the image, and the rest is no fair sample.
MAX_OUTLIERS = 0.4
# These parts of the error say only that the data are scant, so a tolerance may excuse them at any size.
OF_SCANT_DATA = ("statistics", "narrow_range", "uneven_background", "dark_level", "method")
# These have findings of their own where they matter at the tolerance.
OF_VARIATION = ("gain_variation", "gain_drift", "between_images")
# Chance makes any other part up to this many times the sampling error. Beyond that, its cause is real.
BROKEN_RATIO = 3.0
# With this error from a bend, the gain changes over the range by more than the default tolerance.
BROKEN_BEND = 0.035
# These causes can never be ruled out wholly, so they are blamed only at this many times the sampling error.
NOT_RULED_OUT, BLAME_RATIO = ("fine_detail", "unseen_detail", "correlated_noise", "fixed_pattern"), 1.5
# With a larger sampling error, the slope is no unit for the other errors, so they are not blamed.
NO_SLOPE = 0.2
# Standard errors by which a slope must be negative to show an inverted image, and not merely an even one.
INVERTED_SIGMAS = 5.0
# The band that is reported holds the cells with this share of the highest weight.
BAND_SHARE = 0.3
