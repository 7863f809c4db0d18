"""The picture of a command's result, and pictures as images for a page."""

import base64
import io

from matplotlib.figure import Figure

from photoncal._plot.calibration import plot_calibration
from photoncal._plot.series import plot_series
from photoncal._plot.svg import as_svg
from photoncal._result.classical import ClassicalCalibration
from photoncal._result.entries import Result

# Sharp enough to read, and small.
DPI, QUALITY = 85, 70


def plot_result(result: Result, *, brief: bool = False) -> Figure:
    """A `brief` one leaves the name and the findings to the text around it."""
    title = None if brief else result.title
    if result.series is not None:
        return plot_series(result.series, title=title, brief=brief)
    return plot_calibration(result.calibration, title=title, compare=result.compare, brief=brief)


def figure_as_url(figure: Figure) -> str:
    figure.savefig(image := io.BytesIO(), format="webp", dpi=DPI, pil_kwargs={"quality": QUALITY})
    return _as_url("webp", image.getvalue())


def result_as_url(result: Result) -> str:
    """The kind of picture that a report may hold by the hundred is drawn as SVG."""
    fit = result.calibration
    if result.series is not None or isinstance(fit, ClassicalCalibration) or fit._evidence is None:
        return figure_as_url(plot_result(result, brief=True))
    return _as_url("svg+xml", as_svg(fit, fit._evidence()).encode())


def _as_url(kind: str, image: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(image).decode()}"
