"""Mark the samples on a map."""

from typing import Any

import numpy as np

from ..display import LIMIT_MARKS, MOST_VECTOR_MARKS, mark_area

# How far below the axes the legend starts, which clears the ticks and the axis's title.
_LEGEND_DROP_INCHES = 0.45
# The share of the samples that may lie beyond one end of the scale and still be coloured by it.
_MOST_BEYOND = 0.75


def draw_samples(
    ax: Any, scale: Any, sites: np.ndarray, values: np.ndarray | None, censoring: np.ndarray | None
) -> np.ndarray:
    """Draw the samples, in the colours of `scale` if they have values. Return the values seen."""
    codes = np.zeros(len(sites)) if censoring is None else censoring
    low, high = np.sort([ax.get_xlim(), ax.get_ylim()]).T
    visible = ((low <= sites) & (sites <= high)).all(axis=1)
    measured = codes == 0
    if values is not None and _mostly_beyond(values[measured & visible], scale):
        values = None  # They would all have one colour, and look like a part of the map.
    area = mark_area(visible.sum(), 10 if values is None else 22)
    marks = {
        "s": area,
        "edgecolors": "black",
        "linewidths": min(0.5, area / 20),
        "rasterized": len(sites) > MOST_VECTOR_MARKS,
    }
    fill = {"facecolors": "white"}
    if values is not None:
        fill = {"c": values[measured], "norm": scale.norm, "cmap": scale.cmap}
    ax.scatter(*sites[measured].T, label="samples", zorder=1.2, **fill, **marks)
    for code, (marker, name) in LIMIT_MARKS.items():
        if (rows := codes == code).any():
            ax.scatter(
                *sites[rows].T, marker=marker, facecolors="white", label=name, zorder=1.1, **marks
            )
    add_key(ax, codes)
    return np.empty(0) if values is None else values[measured & visible]


def _mostly_beyond(values: np.ndarray, scale: Any) -> bool:
    if not scale.norm.scaled():
        return False
    low, high = scale.get_clim()
    return max((values < low).sum(), (values > high).sum()) > _MOST_BEYOND * len(values)


def add_key(ax: Any, censoring: np.ndarray) -> None:
    """Explain the markers under the map, if there is more than one kind."""
    from matplotlib.lines import Line2D
    from matplotlib.transforms import ScaledTranslation

    if not censoring.any():
        return
    look: dict[str, Any] = {"linestyle": "", "color": "black", "mfc": "white", "mew": 0.6}
    handles = [
        Line2D([], [], marker=marker, label=name, **look)
        for code, (marker, name) in ({0: ("o", "measured")} | LIMIT_MARKS).items()
        if (censoring == code).any()
    ]
    ax.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=ax.transAxes
        + ScaledTranslation(0, -_LEGEND_DROP_INCHES, ax.figure.dpi_scale_trans),
        ncols=3,
        frameon=False,
        fontsize="small",
        handletextpad=0.1,
        columnspacing=1,
    )
