"""What docs/live.md shows and promises."""

import re

import pytest

from photoncal import Calibrator, calibrate
from support import ROOT
from support.series import stack


def test_the_tutorial_prints_what_it_shows(capsys):
    tutorial, names = (ROOT / "docs" / "live.md").read_text("utf-8").split("\n## ")[1], {}
    for code in re.findall(r"(?s)```python\n(.*?)```", tutorial):
        exec(code, names)
    assert capsys.readouterr().out == "".join(re.findall(r"(?s)```text\n(.*?)```", tutorial))
    assert names["result"].gain == pytest.approx(3, rel=0.01)


@pytest.mark.parametrize("window", [None, 100, 40, 20, 13, 5])
def test_agreement_with_calibrate(window):
    frames, calibrator = stack(40, size=256), Calibrator((256, 256), "uint16", window=window)
    calibrator.extend(frames)
    found, expected = calibrator.result(), calibrate(frames[-(window or 40) :])
    allowed = 2 * found.gain_error if window and window < 40 else 0
    assert abs(found.gain - expected.gain) <= allowed
