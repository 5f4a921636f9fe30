"""What is drawn over a map: its samples, its areas' names and its scale bar."""

import re
import textwrap
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from ...estimator.display import length_unit
from ...extras import require
from ...inputs.messages import listing
from ...inputs.places import crs as systems
from ..display import LIMIT_MARKS, MOST_VECTOR_MARKS
from ..labels import exact

# The share of the samples that may lie beyond the ends of the scale and still be coloured by it.
_MOST_BEYOND = 0.5
# The share of a map that the samples' marks may cover, and of the usual gap between two samples.
_COVERED, _OF_GAP = 0.015, 0.6
# In points: the widths of a speck, of a mark whose shape can be told, and of the largest.
_SPECK, _LEGIBLE, _LARGEST = 0.4, 3.3, 6.0
# As shares of the map's longer side: how far it grows to show a sample, and the room around one.
_REACH, _ROOM = 0.15, 0.015

# Above this many, names would hide the map, so they are written only on request.
MOST_NAMED = 60
# Columns that name an area, the likeliest first.
_NAME_COLUMNS = (
    r"name|label",
    r".*[\W_](name|label)",
    r"(parcel|area|unit|plot|field|zone|block|lot|site)?[\W_]?(id|code|no|number)?",
    r".*[\W_]id",
)
_LINE, _MOST_LINES = 16, 3
_TRIED_ACROSS = 11

_SHARE_OF_WIDTH = 0.3
# A file's row of units can hold anything under its coordinates, such as the name of a datum.
_LENGTH = re.compile(r"[kcm]?m|(kilo)?met(re|er)s?|ft|feet|mi|miles?", re.IGNORECASE)
_KILOMETRES_PER_DEGREE = 111.195
# A bar is corrected for a stretch of over 1%, and says where it holds if that varies by 5%.
_LEAST_STRETCH, _MOST_VARIATION = 0.01, 0.05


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
    width = _mark_width(ax, sites[visible]) * (0.85 if values is None else 1)
    area = (width * rcParams["lines.markersize"] / 6) ** 2
    edge, dense = min(0.5, area / 28), len(sites) > MOST_VECTOR_MARKS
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
        rim = {"markersize": np.sqrt(size), "markeredgewidth": 2.4 * edge, "zorder": order - 0.01}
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


def _mark_width(ax: Any, sites: np.ndarray) -> float:
    """Return a width in points that leaves the map to be seen, also where the samples crowd."""
    places = np.unique(sites, axis=0)
    if len(places) < 2:
        return _LARGEST
    spans = np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1) * [1, ax.get_aspect()]
    room = ax.get_position(original=True).size * ax.figure.bbox.size * 72 / ax.figure.dpi
    scale = (room / spans).min()
    places = places * [1, ax.get_aspect()] * scale
    gap = np.median(KDTree(places).query(places, [2])[0])
    even = np.sqrt(_COVERED * spans.prod() * scale**2 / len(places))
    return float(np.clip(min(even, max(_OF_GAP * gap, _LEGIBLE)), _SPECK, _LARGEST))


def _mostly_beyond(values: np.ndarray, scale: Any) -> bool:
    if not scale.norm.scaled():
        return False
    low, high = scale.get_clim()
    return bool(((values < low) | (values > high)).sum() > _MOST_BEYOND * len(values))


def names_of(areas: Any) -> list[str]:
    """Return the areas' names: an index of text, else a column that names them, else the index."""
    columns = [key for key in getattr(areas, "columns", ()) if isinstance(key, str) and key]
    found = (
        areas[key]
        for pattern in _NAME_COLUMNS
        for key in columns
        if re.fullmatch(pattern, key, re.IGNORECASE) and columns.count(key) == 1
    )
    # An index of text was chosen by the user. Fractions are measures, such as an area's size.
    column = next(
        (item for item in found if item.dtype.kind in "OiuU" and item.notna().any()), None
    )
    if column is None:
        others = (areas[key] for key in columns if columns.count(key) == 1)
        column = next(filter(_tells_apart, others), None)
    labels = [_text(label) for label in areas.index]
    if column is None or not pd.api.types.is_numeric_dtype(areas.index):
        return labels
    return [
        label if pd.isna(name) else _text(name) for name, label in zip(column, labels, strict=True)
    ]


def read_names(areas: Any, names: Any) -> list[str] | None:
    """Return the names that the `names` of a display asks for."""
    if names is None:
        names = len(areas) <= MOST_NAMED and names_of(areas) != list(map(str, range(len(areas))))
    if isinstance(names, bool | np.bool_):
        return names_of(areas) if names else None
    if isinstance(names, str):
        if names not in (columns := list(getattr(areas, "columns", ()))):
            raise ValueError(
                f"names={names!r} is not a column of the polygons, which have "
                f"{listing(map(repr, columns)) or 'none'}."
            )
        names = areas[names]
    if len(names) != len(areas):
        raise ValueError(f"names must have one for each of {len(areas)} areas; got {len(names)}.")
    return ["" if pd.isna(name) is True else _text(name) for name in names]


def write_names(
    ax: Any,
    geometries: Any,
    names: list[str],
    place: Callable[[np.ndarray], np.ndarray],
    samples: np.ndarray | None,
) -> list[Any]:
    """Write each name inside its polygon, clear of the samples.

    Where names would collide, the larger area keeps its own, or else the one drawn on top.
    """
    from .artists import AreaName

    shapely = require("shapely", "geo", "A map of polygons")
    shapes, (low, high) = np.asarray(geometries), np.sort([ax.get_xlim(), ax.get_ylim()]).T
    tree = None
    if samples is not None and (placed := np.isfinite(samples).all(axis=1)).any():
        tree = KDTree(samples[placed])
    # A lone letter or number would be lost among the samples.
    few, short = len(names) <= 15, max(map(len, names), default=0) <= 4
    look: dict[str, Any] = {
        "ha": "center",
        "va": "center",
        "fontsize": ("medium" if short else "small") if few else ("small" if short else "x-small"),
        "fontweight": "bold" if short else "normal",
        "color": "black",
        "bbox": {"boxstyle": "round,pad=0.12", "color": "white", "alpha": 0.75, "linewidth": 0},
        "parse_math": False,
        "usetex": False,
        "zorder": 1.4,  # Over the samples, which show through.
        "in_layout": False,
    }
    written: list[Any] = []
    for row in np.argsort(np.nan_to_num(shapely.area(shapes)), kind="stable")[::-1]:
        if not names[row] or not shapely.area(shapes[row]) > 0:
            continue
        points, room = _inner_points(shapely, shapes[row])
        points = place(points)
        if tree is not None:
            room = np.minimum(room, tree.query(points)[0])
        room[((points < low) | (points > high)).any(axis=1)] = -1
        if room.max() >= 0:
            words = textwrap.fill(names[row], _LINE, max_lines=_MOST_LINES, placeholder="…")
            x, y = points[room.argmax()]
            name = AreaName(x, y, words, **look)
            name.before = tuple(written)
            written.append(ax.add_artist(name))
            name.set_clip_on(False)
    return written


def _inner_points(shapely: Any, shape: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return points inside a polygon, and how far each is from its edge."""
    parts = shapely.get_parts(shapely.get_parts(shape))
    largest = parts[shapely.area(parts).argmax()]
    west, south, east, north = largest.bounds
    steps = (np.arange(_TRIED_ACROSS) + 0.5) / _TRIED_ACROSS
    lattice = np.meshgrid(west + steps * (east - west), south + steps * (north - south))
    points = np.reshape(lattice, (2, -1)).T
    points = points[shapely.contains_xy(largest, *points.T)]
    points = np.vstack([shapely.get_coordinates(largest.representative_point()), points])
    return points, shapely.distance(largest.boundary, shapely.points(points))


def _tells_apart(column: pd.Series) -> bool:
    """Tell whether a column of any name, perhaps in another language, holds distinct names."""
    are_names = all(isinstance(item, str) and len(item) <= _LINE * _MOST_LINES for item in column)
    return are_names and column.is_unique


def _text(label: Any) -> str:
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def add_scale_bar(ax: Any, geographic: bool, crs: Any, unit: str | None) -> Any:
    """Draw a bar of a round length on the ground, or return None if the unit is not known."""
    from .artists import ScaleBar

    south, north = ax.get_ylim()
    heights = np.linspace(south, north, 3)
    if geographic:
        unit, stretches = "km", _KILOMETRES_PER_DEGREE * np.cos(np.radians(heights.clip(-90, 90)))
    elif crs is not None and not systems.is_geographic(crs):
        unit, stretches = length_unit(crs), _ground_per_unit(crs, np.mean(ax.get_xlim()), heights)
    elif crs is None and unit and _LENGTH.fullmatch(unit):
        stretches = np.ones(3)
    else:
        return None
    longest = _SHARE_OF_WIDTH * np.ptp(ax.get_xlim()) * stretches[1]
    if not longest > 0:
        return None
    length = round_down(longest)
    words = f"{length:,g} {unit}"
    if unit == "m" and length >= 1000:
        words = f"{length / 1000:,g} km"
    elif unit == "km" and length < 1:
        words = f"{length * 1000:,g} m"
    words += " at centre" * bool(np.ptp(stretches) > _MOST_VARIATION * stretches[1])
    return ax.add_artist(ScaleBar(ax, length / stretches[1], words))


def round_down(number: float) -> float:
    """Return the largest of 1, 2 and 5 times a power of ten that is at most `number`."""
    power = 10.0 ** np.floor(np.log10(number))
    return float(power * max(step for step in (0.5, 1, 2, 5) if step * power <= number))


def _ground_per_unit(crs: Any, x: Any, heights: np.ndarray) -> np.ndarray:
    """Return how a projection stretches x. A metre of Web Mercator at 60° is half a real one."""
    crs = systems.as_crs(crs)
    if not crs.is_projected:  # A site's own grid.
        return np.ones(3)
    starts, ends = (
        systems.to_degrees(
            systems.transform_points([(east, y) for y in heights], crs, crs.geodetic_crs),
            crs.geodetic_crs,
        )
        for east in (x, x + 1)
    )
    metres = crs.get_geod().inv(*starts.T, *ends.T)[2]
    stretches = np.asarray(metres) / crs.axis_info[0].unit_conversion_factor
    stretches = np.where(np.isfinite(stretches), stretches, 0)
    return np.ones(3) if np.abs(stretches - 1).max() < _LEAST_STRETCH else stretches
