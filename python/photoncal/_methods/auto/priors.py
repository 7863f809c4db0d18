"""The tuned constants of the default method: what it expects of detectors and samples beforehand.

`benchmarks/priors.py` varies each, and shows what that does to precision, coverage and the share refused, on
simulations and real detectors. Tables of explanations have rows of (probability, size).
"""

# The error is meant to cover 95% at twice its size, so the furthest explanations are left out up to this
# probability. A variance would be ruled by them.
LONG_SHOTS = 0.025

# A group's chance error.

# Noise from a few bright pixels scatters less in a band than its share of Σσ⁴ suggests, because such noise is
# common to all frequencies.
UNEVEN_SHARE = 0.6
# A photomultiplier's pulses differ in height, which adds this many photons' worth of scatter.
PULSE_SCATTER = 0.2
# Below this many photons a pixel, a group is ruled by single events and is weighted no higher.
MIN_PHOTONS = 0.02

# The spectrum.

# Sound detectors are no whiter than this, from cell to cell.
CELL_SCATTER = 0.01
# The cosine's amplitude over a pixel's variance: none, an ordinary amplifier, a slow one or a filter.
COLOURS = ((0.87, 0.0), (0.09, 0.08), (0.04, 0.5))
# An amplifier acts along one axis. Colour along the other too, a filter's, has this share of those odds.
SECOND_AXIS = 0.1
# Read noise may have a colour of its own, as a share of the darkest variance; or lack the amplifier's.
READ_COLOURS = ((0.7, 0.0), (0.3, 0.3))
# Real amplifiers have a tail. This is its second harmonic as a share of the first, and how much that varies.
TAIL, TAIL_SCATTER = 0.15, 0.15
# The tail of a slow amplifier varies more, by this share of its colour.
SLOW_TAIL = 0.3
# Its last harmonics hide in the sample's detail, and leave an error of this times the colour's square.
UNSEEN_TAIL = 0.04
# This is added where jitter or peaks hide more of the spectrum.
HIDDEN_TAIL = 0.06
# A tail that falls geometrically has about its square over the colour beyond the second harmonic. In the
# summed gain, this share of that is error, since only frequencies next to zero would show it.
UNSEEN_SUM = 0.5
# How closely a group's detail and jitter follow the variance of its pixels.
STRUCTURE_SCATTER = 0.8
# The probability that there is any detail off the axes, and any scan jitter.
DETAIL, JITTER = 0.5, 0.3
# Detail is expected to be at least this many standard errors, so that "none" wins where none is seen.
MIN_DETAIL_SIGMAS = 5.0
# A cell's detail differs from the ideal shape by this share, and by more beyond this many times the noise.
DETAIL_SCATTER, DETAIL_LIMIT = 0.13, 3.0
# The part of that which neighbouring cells have in common, relative to each one's own.
SHARED_SCATTER = 1.0
# A cell may hold this share of the detail that is seen in the next one in.
RIM = 0.015
# Aliased detail is nearly white, so there may be this much more of it than the corner's fall shows.
PLATEAU = 1.0

# The curve.

# The relative standard deviation of the pixels' response.
PATTERNS = ((0.12, 0.002), (0.08, 0.0035), (0.05, 0.006), (0.03, 0.01), (0.01, 0.017), (0.005, 0.03))
# That of a sample's unresolved texture, which acts as a pattern does.
TEXTURE = (0.1, 0.057)
# A pattern that would move the gain by less than this is thought less likely, in proportion to its square.
HARMFUL_PATTERN = 0.05
# So is texture that would move it by more than this. Otherwise chance would refuse too many sound images.
FAINT_TEXTURE = 0.1
# A pattern is taken out of the gain once the odds for it pass this. Until then it is only in the error.
PATTERN_ODDS = 4.0
# The correction for texture is good to this share, since a curve that was stretched looks much the same.
TEXTURE_SCATTER = 0.2
# Over a narrow range of levels, no bend rules out a pattern of this size.
LEAST_PATTERN = 0.004
# By how much the gain changes over the range of levels, as (probability, mean, spread): a sound detector, and
# one that compresses its range, as an overdriven photomultiplier or a gamma curve does.
BENDS = ((0.2, 0.0, 0.05), (0.03, -0.4, 0.4))
# The gain of a bent curve is an average. This share of the bend's effect on it is its error.
BEND_SHARE = 0.5
# The error of a slope that is measured only far from the offset, where no bend can be seen.
EXTRAPOLATION = 0.05
# Read noise is at most about this variance, in photons.
MAX_READ_VARIANCE = 200.0
# The variance that a pixel on the floor has lost, in photons: a true zero, and clipped noise.
CLIPPINGS = ((0.7, 0.03), (0.3, 1.0))
# The correction for clipping is good to this share.
CLIPPING_SCATTER = 0.3
# Stripes sort patches by their offsets too, which moves a group's mean by this share of the offsets' spread.
STRIPE_SHARE = 0.7
# Of the scatter of the groups beyond chance, this share is taken not to average out.
SCATTER_SHARE = 0.3
# One dark frame may be an average, so the true read variance may be this many times its own.
AVERAGED_DARK = 10.0
# No detector is known better than this from its images, however many there are.
MIN_ERROR = 0.002
