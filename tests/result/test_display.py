import pytest

from photoncal import Calibration, Finding
from photoncal._base.text import with_error


def make(**changes):
    values = {"gain": 2.0, "gain_error": 0.0123, "zero_noise_offset": 92.04, "zero_noise_offset_error": 1.5}
    return Calibration(**values | changes)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (2.19137, 0.01234, "2.191 ± 0.012"),
        (2.19137, 0.0999, "2.19 ± 0.10"),
        (32768.3, 234, "32770 ± 230"),
        (-0.001, 1.5, "0.0 ± 1.5"),
        (3.0518e-5, 2.1e-7, "(3.052 ± 0.021)e-5"),
        (2.0, 0.0, "2 ± 0"),
        (2.0, float("inf"), "2 ± inf"),
    ],
)
def test_a_value_has_the_digits_of_its_error(value, error, text):
    assert with_error(value, error) == text


def test_the_summary_gives_the_gain_both_ways_with_units():
    text = str(make(offset=100.0, read_noise=4.0))
    assert "2.000 ± 0.012 ADU per photon" in text
    assert "0.5000 ± 0.0031 photons per ADU" in text
    assert "92.0 ± 1.5 ADU" in text
    assert "4 ADU = 2 e-" in text
    assert text.endswith(" reliable")


def test_findings_stay_text():
    result = make(findings=(Finding("<i>", "<script>$x$\x1b[31m", serious=True),))
    page = result._repr_html_()
    assert "&lt;script&gt;" in page
    assert not any(active in page for active in ("<script>", "<i>", "$x$"))
    assert "\x1b" not in str(result)
    assert "NOT RELIABLE" in page
    assert "NOT RELIABLE" in str(result)
