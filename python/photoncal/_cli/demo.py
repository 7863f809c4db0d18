"""``photoncal demo``."""

from typing import Annotated

import numpy as np

from photoncal import _core
from photoncal._api.images import calibrate
from photoncal._api.measure import measure
from photoncal._base import Bools
from photoncal._base.atomic import Inputs
from photoncal._base.text import with_error
from photoncal._cli import flags
from photoncal._cli.console import Outcome, print_out
from photoncal._cli.outputs import Outputs
from photoncal._cli.parameters import OPTIONS, Flag, usage
from photoncal._result.entries import Result
from photoncal._result.report import aligned, verdict

# An ordinary sCMOS camera and a well-exposed sample.
SIZE = 512
PEAK_PHOTONS = 1000
TRUE_GAIN = 2.0
TRUE_OFFSET = 100.0
READ_NOISE_PHOTONS = 2.0
RADIUS = 6


def command(
    *,
    seed: Annotated[int, Flag("--seed", "N", OPTIONS, "Another sample, with other noise.")] = 0,
    method: flags.MethodFlag = "auto",
    plot: flags.PlotFlag = None,
) -> None:
    """Simulate an image, calibrate it, and show the answer beside the truth."""
    from photoncal import simulate

    with usage():
        if seed < 0:
            raise ValueError(f"--seed is at least 0, not {seed}")
        outputs = Outputs(plot=plot)
    expected = PEAK_PHOTONS * simulate.scene("cells", SIZE, seed=seed)
    rng = np.random.default_rng(seed)
    image = np.rint(
        simulate.expose(expected, rng, gain=TRUE_GAIN, offset=TRUE_OFFSET, read_noise=READ_NOISE_PHOTONS)
    )
    found = calibrate(image := image.astype(np.uint16), method=method)
    cell, empty = _disc(expected.argmax()), _disc(expected.argmin())
    (count,) = measure(image, cell, calibration=found, background=empty)
    true_count = expected[cell].sum() - cell.sum() * expected[empty & ~cell].mean()
    rows = [
        ("", "Found", "True", ""),
        ("Gain", with_error(found.gain, found.gain_error), f"{TRUE_GAIN:g}", "ADU per photon"),
        (
            "1 / gain",
            with_error(1 / found.gain, found.gain_error / found.gain**2),
            f"{1 / TRUE_GAIN:g}",
            "photons per ADU (e-/ADU)",
        ),
        (
            "Zero-noise offset",
            with_error(found.zero_noise_offset, found.zero_noise_offset_error),
            f"{TRUE_OFFSET - TRUE_GAIN * READ_NOISE_PHOTONS**2:g}",
            "ADU",
        ),
        ("Verdict", verdict(found.reliable), "", ""),
        (
            "The brightest part",
            with_error(count["photons"], np.hypot(count["shot_error"], count["calibration_error"])),
            f"{true_count:.0f}",
            "photons above the background",
        ),
    ]
    print_out(f"One simulated image of cells: {SIZE} × {SIZE} pixels, up to {PEAK_PHOTONS:,} photons each.\n")
    off = abs(found.gain / TRUE_GAIN - 1)
    for line in aligned(rows):
        print_out(f"  {line}")
    print_out(f"\nThe gain is off by {off:.1%}. This processor runs the {_core.LOOPS} loops.")
    print_out("Try your own: photoncal calibrate IMAGE.tif")
    outcome = Outcome([Result("simulated cells", "0", found)])
    outputs.finish(outcome, Inputs(), several=False)
    raise outcome.exit()


def _disc(centre: np.intp) -> Bools:
    """Around the pixel with this flat index."""
    (y, x), (row, column) = np.ogrid[:SIZE, :SIZE], divmod(centre, SIZE)
    return np.asarray(np.hypot(y - row, x - column) <= RADIUS)
