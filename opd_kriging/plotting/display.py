"""What every Display does."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np

# For each censoring code, the marker of a limit and its name in a legend.
LIMIT_MARKS = {-1: ("v", "below a limit"), 1: ("^", "above a limit")}
# Above this many marks, a PDF or SVG holds them as a picture.
MOST_VECTOR_MARKS = 5000


class Display(ABC):
    """Holds what a plot shows. After `plot`, `ax_` and `figure_` hold where it is."""

    _figure_size: tuple[float, float] | None = None

    def plot(self, ax: Any = None, **style: Any) -> Self:
        """Draw on `ax`, or on a new figure. `style` goes to the main matplotlib call."""
        self._draw(self._place(ax), style)
        return self

    def _place(self, ax: Any) -> Any:
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots(figsize=self._figure_size, layout="constrained")[1]
        self.ax_, self.figure_ = ax, ax.figure
        return ax

    @abstractmethod
    def _draw(self, ax: Any, style: dict[str, Any]) -> None: ...


def panels(ax: Any, count: int, size: tuple[float, float]) -> np.ndarray:
    """Return `count` Axes: those given, those that one Axes is split into, or a new figure's.

    `size` is that of one panel of a new figure, in inches.
    """
    if np.ndim(ax):
        if len(axes := np.ravel(ax)) < count:
            raise ValueError(
                f"This plot has {count} panels, but ax holds {len(axes)}. Give {count}, or one."
            )
        return axes[:count]
    columns = min(count, 2 if count <= 4 else 3)
    rows = -(-count // columns)
    if ax is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
        cells = figure.add_gridspec(rows, columns)
    else:
        figure, cells = ax.figure, ax.get_subplotspec().subgridspec(rows, columns)
        ax.set_axis_off()
    return np.array([figure.add_subplot(cells[number]) for number in range(count)])


def legend_below(ax: Any, handles: list[Any] | None = None, **options: Any) -> Any:
    """Put a legend under the axis's title, where it cannot cover the data."""
    from matplotlib import rcParams
    from matplotlib.transforms import ScaledTranslation

    is_first = ax.get_legend() is None
    ticks = rcParams["xtick.major.size"] + rcParams["xtick.major.pad"] + ax.xaxis.labelpad
    inches = (ticks + 2.3 * ax.xaxis.label.get_fontsize()) / 72
    look = {
        "loc": "upper center",
        "bbox_to_anchor": (0.5, 0),
        "bbox_transform": ax.transAxes + ScaledTranslation(0, -inches, ax.figure.dpi_scale_trans),
        "borderaxespad": 0,
        "ncols": 2,
        "frameon": False,
        "fontsize": "small",
        "title_fontsize": "small",
        "handlelength": 1.5,
        "handletextpad": 0.4,
        "columnspacing": 1,
    }
    legend = ax.legend(handles=handles, **look | options)
    if is_first and ax.figure.get_layout_engine() is None:
        # Nothing else will make room for it, so it takes some from the axes, as a colour bar does.
        left, bottom, width, height = ax.get_position(original=True).bounds
        taken = min(legend.get_window_extent().height / ax.figure.bbox.height, height / 3)
        ax.set_position([left, bottom + taken, width, height - taken])
        ax.set_in_layout(True)
    return legend


def plain_log_ticks(axis: Any, low: float, high: float) -> None:
    """Label a log axis 200, 500 and 1,000, where matplotlib would write powers of ten."""
    from matplotlib import ticker

    decades = np.log10(high / low)
    steps = (1, 2, 3, 5, 7) if decades < 1.2 else (1, 2, 5) if decades < 2.6 else (1,)
    even = ticker.MaxNLocator(6, steps=[1, 2, 5, 10])
    axis.set_major_locator(ticker.LogLocator(subs=steps) if decades > 0.7 else even)
    if decades <= 0.7:
        axis.set_minor_locator(ticker.NullLocator())
    axis.set_major_formatter(lambda x, _: f"{x:,.0f}" if 1000 <= x < 1e8 else f"{x:g}")
    axis.set_minor_formatter(ticker.NullFormatter())


def mark_area(count: int, largest: float = 22) -> float:
    """Return an area in points² at which `count` marks leave room between them."""
    return float(np.clip(largest * (300 / max(count, 1)) ** 0.75, 0.3, largest))
