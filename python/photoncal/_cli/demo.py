"""``photoncal demo``."""

from typing import Annotated

import numpy as np
import typer

from photoncal._api import calibrate
from photoncal._cli import options
from photoncal._cli.outputs import Outputs
from photoncal._cli.report import Outcome, Result
from photoncal._display import verdict, with_error

# An ordinary sCMOS camera and a well-exposed sample.
SIZE = 512
PEAK_PHOTONS = 1000
GAIN = 2.0
OFFSET = 100.0
READ_NOISE_PHOTONS = 2.0


def command(
    *,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Another sample, with other noise.")] = 0,
    method: options.Method = "auto",
    plot: options.Plot = None,
) -> None:
    """Simulate an image, calibrate it, and show the answer beside the truth."""
    from photoncal import simulate

    outputs = Outputs(plot=plot)
    expected = PEAK_PHOTONS * simulate.scene("cells", SIZE, seed=seed)
    rng = np.random.default_rng(seed)
    image = np.rint(simulate.expose(expected, rng, gain=GAIN, offset=OFFSET, read_noise=READ_NOISE_PHOTONS))
    found = calibrate(image.astype(np.uint16), method=method)
    rows = [
        ("", "Found", "True", ""),
        ("Gain", with_error(found.gain, found.gain_error), f"{GAIN:g}", "ADU per photon"),
        (
            "1 / gain",
            with_error(1 / found.gain, found.gain_error / found.gain**2),
            f"{1 / GAIN:g}",
            "photons per ADU (e-/ADU)",
        ),
        (
            "Zero-noise offset",
            with_error(found.zero_noise_offset, found.zero_noise_offset_error),
            f"{OFFSET - GAIN * READ_NOISE_PHOTONS**2:g}",
            "ADU",
        ),
        ("Verdict", verdict(found), "", ""),
    ]
    typer.echo(
        f"One simulated image of cells: {SIZE} × {SIZE} pixels, up to {PEAK_PHOTONS:,} photons each.\n"
    )
    for label, value, truth, unit in rows:
        typer.echo(f"  {label:19}{value:19}{truth:7}{unit}".rstrip())
    typer.echo(
        f"\nThe gain is off by {abs(found.gain / GAIN - 1):.1%}. Try your own: photoncal calibrate IMAGE.tif"
    )
    outcome = Outcome([Result("simulated cells", "0", found)])
    outputs.finish(outcome, [], several=False)
    raise outcome.exit()
