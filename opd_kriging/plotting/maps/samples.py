"""Mark the samples on a map."""

from typing import Any, NamedTuple

import numpy as np

from ..display import LIMIT_MARKS, MOST_VECTOR_MARKS, mark_area
from ..labels import exact

# The share of the samples that may lie beyond the ends of the scale and still be coloured by it.
_MOST_BEYOND = 0.5
# So few samples have room for larger marks.
_FEW = 70
# As shares of the map's longer side: how far it grows to show a sample, and the room around one.
_REACH, _ROOM = 0.15, 0.015


class Kind(NamedTuple):
    """Samples that look alike. `fill` is their colour when they are not coloured by value."""

    name: str
    rows: np.ndarray
    marker: str
    fill: str


def kinds_of(
    codes: np.ndarray, values: np.ndarray | None = None, threshold: float | None = None
) -> list[Kind]:
    """Sort samples by their censoring, and by their side of any threshold."""
    measured, below, above = codes == 0, codes < 0, codes > 0
    (down, below_name), (up, above_name) = LIMIT_MARKS[-1], LIMIT_MARKS[1]
    if threshold is None or values is None:
        kinds = [
            Kind("measured" if codes.any() else "samples", measured, "o", "white"),
            Kind(below_name, below, down, "white"),
            Kind(above_name, above, up, "white"),
        ]
    else:
        over, reached, level = values > threshold, values >= threshold, exact(threshold)
        kinds = [
            Kind(f"sample not over {level}", measured & ~over, "o", "white"),
            Kind(f"sample over {level}", measured & over, "D", "black"),
            Kind(below_name, below & ~over, down, "white"),
            Kind(f"{above_name}, so over {level}", above & reached, up, "black"),
            # These could be on either side.
            Kind(f"{below_name} that is over {level}", below & over, down, "0.6"),
            Kind(f"{above_name} that is under {level}", above & ~reached, up, "0.6"),
        ]
    return [kind for kind in kinds if kind.rows.any()]


def on_map(ax: Any, sites: np.ndarray) -> np.ndarray:
    """Tell which sites are within the limits of the axes."""
    low, high = np.sort([ax.get_xlim(), ax.get_ylim()]).T
    return ((low <= sites) & (sites <= high)).all(axis=1)


def within_reach(sites: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Tell which samples a map will show, given its lower left and upper right corners."""
    reach = _REACH * np.ptp(corners, axis=0).max()
    return ((corners[0] - reach <= sites) & (sites <= corners[1] + reach)).all(axis=1)


def make_room(ax: Any, sites: np.ndarray) -> None:
    """Widen a map for the samples at its edge. Those far beyond it stay out of view."""
    corners = np.sort([ax.get_xlim(), ax.get_ylim()]).T
    near, room = sites[within_reach(sites, corners)], _ROOM * np.ptp(corners, axis=0).max()
    points = np.vstack([corners, near - room, near + room])
    ax.set_xbound(points[:, 0].min(), points[:, 0].max())
    ax.set_ybound(points[:, 1].min(), points[:, 1].max())


def draw_samples(
    ax: Any, scale: Any, sites: np.ndarray, kinds: list[Kind], values: np.ndarray | None
) -> tuple[np.ndarray, list[Any]]:
    """Draw the samples, in the colours of `scale` if they have values.

    Return the values seen, and the entries for a legend.
    """
    from matplotlib import rcParams
    from matplotlib.patheffects import Normal

    visible = on_map(ax, sites)
    measured = [kind for kind in kinds if kind.marker in "oD"]
    seen = visible & np.any([kind.rows for kind in measured], axis=0)
    if values is not None and _mostly_beyond(values[seen], scale):
        values = None  # They would have one or two colours, and look like a part of the map.
    area = mark_area(visible.sum(), 14 if values is None else 22)
    area *= 1.7 if visible.sum() <= _FEW else 1
    area *= (rcParams["lines.markersize"] / 6) ** 2
    edge, dense = min(0.6, area / 14), len(sites) > MOST_VECTOR_MARKS
    handles = []
    for kind in kinds:
        points, is_measured = sites[kind.rows], kind.marker in "oD"
        size, fill, shown = area * (0.8 if kind.marker == "D" else 1), {}, kind.fill
        if values is not None and is_measured:
            fill, shown = {"c": values[kind.rows], "norm": scale.norm, "cmap": scale.cmap}, "white"
        look = {"marker": kind.marker, "rasterized": dense}
        # Those over a threshold lie on top, and limits underneath.
        order = 1.3 if kind.fill == "black" else 1.2 if is_measured else 1.1
        ax.scatter(
            *points.T,
            s=size,
            edgecolors="black",
            linewidths=edge,
            label="samples" if kind.name == "measured" else kind.name,
            zorder=order,
            **(fill or {"facecolors": kind.fill}) | look,
        )
        # A white rim, without which a dark sample is lost on a dark part of the map.
        rim = {"markersize": np.sqrt(size), "markeredgewidth": 3 * edge, "zorder": order - 0.01}
        if fill and not dense:  # Plain markers snap to pixels, and marks of many colours do not.
            rim["path_effects"] = [Normal()]
        ax.plot(*points.T, linestyle="", color="white", snap=False, **rim | look)
        if visible[kind.rows].any():
            handles.append(key_mark(kind.marker, kind.name, shown))
    return np.empty(0) if values is None else values[seen], handles


def key_mark(marker: str, name: str, fill: str = "white") -> Any:
    """Return an entry for a legend."""
    from matplotlib.lines import Line2D

    look: dict[str, Any] = {"linestyle": "", "color": "black", "mew": 0.6, "markersize": 5}
    return Line2D([], [], marker=marker, label=name, mfc=fill, **look)


def _mostly_beyond(values: np.ndarray, scale: Any) -> bool:
    if not scale.norm.scaled():
        return False
    low, high = scale.get_clim()
    return bool(((values < low) | (values > high)).sum() > _MOST_BEYOND * len(values))
