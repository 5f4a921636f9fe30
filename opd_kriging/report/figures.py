"""Draw the displays at the size of a page, and turn them into pictures that the page holds."""

import base64
import contextlib
import io
import re
import textwrap
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..estimator.display import distance_unit
from ..estimator.regressor import model_of
from ..plotting import CleanupDisplay, DiagnosticsDisplay, VariogramDisplay
from ..plotting.maps.annotations import add_scale_bar
from ..plotting.maps.shapes import frame_map
from ..plotting.maps.sources import Plane, model_axis_labels

_STYLE = {
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    # Text is never a formula, and the browser sets it, so that any script can be read and copied.
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "opd_kriging",
}
# In inches: the largest map, which with its margins is as wide as the printed page, and a panel.
PAGE, _PANEL = (5.55, 8.2), (3.3, 2.5)
_LEFT, _RIGHT, _TOP = 0.75, 0.8, 0.12
_FLATTEST, _TALLEST = 0.36, 2.2
_LETTERS_PER_INCH = 14
# Above these, marks and outlines are stored as pixels, which keeps the file small.
_MOST_MARKS, _MOST_CORNERS = 600, 5000
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class Picture(NamedTuple):
    """A figure as a data URL, with its words. A `wide` one takes a row to itself."""

    source: str
    title: str
    caption: str = ""
    wide: bool = False


@contextlib.contextmanager
def page_style() -> Iterator[None]:
    """Draw in the report's own style, whatever the caller's matplotlib settings are."""
    from matplotlib import style

    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        yield


def new_axes(size: tuple[float, float] = _PANEL) -> Any:
    """Return axes that fill a figure of their own, which pyplot does not know of."""
    from matplotlib.figure import Figure

    return Figure(size).add_axes((0, 0, 1, 1))


def of_map(display: Any, title: str, caption: str) -> Picture:
    """Return a map that takes the page's width."""
    _fit_to_page(display.ax_)
    letters = int(_LETTERS_PER_INCH * display.figure_.get_figheight())
    label = display.colorbar_.ax.yaxis.label
    label.set_text(textwrap.fill(label.get_text(), letters, max_lines=3, placeholder="…"))
    return Picture(_source(display.ax_, PAGE[0]), title, caption, wide=True)


def of_checks(regressor: Any, table: Any, observed: str, count: int) -> list[Picture]:
    """Return the first panels of the diagnostics, each by itself so that they suit any screen."""
    from matplotlib.ticker import LogLocator

    axes = [new_axes() for _ in range(4)]
    DiagnosticsDisplay(
        table,
        regressor.sites_,
        geographic=regressor.metric_ == "geographic",
        axis_labels=model_axis_labels(regressor),
    ).plot(axes)
    axes[0].set_ylabel(textwrap.fill(observed, 35, max_lines=2, placeholder="…"))
    if (decades := np.ptp(np.log10(axes[0].get_xlim()))) > 1.5:  # The panel is narrow.
        axes[0].xaxis.set_major_locator(LogLocator(subs=(1, 3) if decades < 3 else (1,)))
    axes[3].locator_params(axis="x", nbins=2)
    captions = [
        "If the model is right, the samples scatter evenly about the diagonal.",
        "The errors, in order of size, should follow the line and keep near the grey band.",
        "The probability that the model gave to a value under each sample. The bars should be "
        "about level.",
        "Red samples are higher than predicted, and blue ones lower. They should form no large "
        "patches of one colour.",
    ]
    pictures = []
    for ax, caption in zip(axes[:count], captions, strict=False):
        title = ax.get_title()
        ax.set_title("")
        pictures.append(Picture(_source(ax, _PANEL[0] - 0.6), title, caption))
    return pictures


def of_semivariogram(regressor: Any, wide: bool) -> Picture:
    """Return the semivariogram, with any directions in one panel."""
    ax = new_axes((PAGE[0], 2.4) if wide else _PANEL)
    VariogramDisplay.from_estimator(regressor, ax=ax)
    caption = (
        "How fast samples become unlike as the distance between them grows, once the trend is "
        "taken out. The dots come from the samples, and the curve is the model."
    )
    return Picture(
        _source(ax, PAGE[0] if wide else _PANEL[0] - 0.6), "Semivariogram", caption, wide
    )


def of_plan(plan: Any, regressor: Any) -> list[Picture]:
    """Return the map of a cleanup plan, and its curve."""
    map_ax, curve_ax = new_axes(PAGE), new_axes((PAGE[0], 2.8))
    CleanupDisplay.from_plan(plan, ax=[map_ax, curve_ax])
    crs, unit = plan.boundaries.crs, distance_unit(model_of(regressor))
    plane = Plane.of(crs, ["x", "y"], regressor)
    frame_map(map_ax, plane.geographic, plane.axis_labels)
    _fit_to_page(map_ax)
    add_scale_bar(map_ax, plane.geographic, crs, unit)
    for bar in map_ax.figure.axes[1:]:  # The map is about to fill the figure.
        bar.set_position((1.03, 0, 0.04, 0.9))
    curve_ax.set_ylabel(textwrap.fill(curve_ax.get_ylabel(), 35))
    curve = (
        "Each line shows how the upper limit of one area's mean falls as more of it is removed, "
        "the worst ground first."
    )
    return [
        Picture(_source(map_ax, PAGE[0]), "The ground to remove", wide=True),
        Picture(_source(curve_ax, PAGE[0]), "The limit against the amount removed", curve, True),
    ]


def _fit_to_page(ax: Any) -> None:
    shape = np.ptp(ax.get_ylim()) * ax.get_aspect() / np.ptp(ax.get_xlim())
    # A strip gets blank ground beside it, so that its ticks and its colour bar have room.
    fitted = float(np.clip(shape, _FLATTEST, _TALLEST))
    for axis, factor in ((ax.xaxis, shape / fitted), (ax.yaxis, fitted / shape)):
        ends = axis.get_view_interval()
        ends = ends.mean() + (ends - ends.mean()) * max(factor, 1)
        ax.set(**{f"{axis.axis_name}lim": ends})
    width = min(PAGE[0], PAGE[1] / fitted)
    ax.figure.set_size_inches(width, width * fitted)
    ax.locator_params(axis="x", nbins=max(int(width / 0.9), 2))


def _source(ax: Any, width: float) -> str:
    """Return axes as SVG, on a canvas that gives all pictures of one `width` the same scale."""
    from matplotlib.transforms import Bbox

    figure = ax.figure
    ax.set_position((0, 0, 1, 1))
    for item in ax.collections:
        corners = sum(len(path) for path in item.get_paths()) if not item.get_rasterized() else 0
        if len(item.get_offsets()) > _MOST_MARKS or corners > _MOST_CORNERS:
            item.set_rasterized(True)
    for line in ax.lines:
        if len(line.get_xydata()) > _MOST_MARKS:
            line.set_rasterized(True)
    own_width, height = figure.get_size_inches()
    spare = (width - own_width) / 2
    canvas = Bbox([[-_LEFT - spare, 0], [own_width + spare + _RIGHT, height + _TOP]])
    canvas = Bbox.union([canvas, figure.get_tightbbox().padded(0.1)])
    text = io.StringIO()
    figure.savefig(text, format="svg", dpi=200, bbox_inches=canvas, metadata={"Date": None})
    data = _NOT_IN_XML.sub("\ufffd", text.getvalue()).encode()
    return "data:image/svg+xml;base64," + base64.b64encode(data).decode()
