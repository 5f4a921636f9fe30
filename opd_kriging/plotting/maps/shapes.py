"""The geometry of a map: its frame, its cells and its polygons."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...extras import require
from ...inputs.places.crs import nearest_turn
from ..display import MOST_VECTOR_MARKS
from ..labels import label_axes

_Placing = Callable[[np.ndarray], np.ndarray]
# Around polygons, as a share of their extent.
_MARGIN = 0.02


def frame_map(ax: Any, geographic: bool, axis_labels: tuple[str, str]) -> None:
    """Label the axes, and give a kilometre the same length along both."""
    latitude = np.clip(np.mean(ax.get_ylim()), -85, 85)
    ax.set_aspect(1 / np.cos(np.radians(latitude)) if geographic else "equal")
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.locator_params(axis="x", nbins=4)
    label_axes(ax, *axis_labels)


def middle_longitude(sites: np.ndarray) -> float:
    """Return the longitude that sites are centred on, even if they span the antimeridian."""
    longitudes = sites[np.isfinite(sites[:, 0]), 0]
    middle = (longitudes.min() + longitudes.max()) / 2
    if np.ptp((longitudes - middle) % 360) < np.ptp(longitudes) / 2:
        middle += 180
    return middle


def on_one_turn(points: np.ndarray, middle: float) -> np.ndarray:
    """Move longitudes to within half a turn of `middle`."""
    return np.column_stack([nearest_turn(points[:, 0], middle, None), points[:, 1]])


def draw_sites(
    ax: Any, sites: np.ndarray, values: np.ndarray, shape: tuple[int, ...], style: dict[str, Any]
) -> Any:
    """Draw cells if the sites are a grid, of a known `shape` or a regular one, and else dots."""
    cells: Any = None
    if len(shape) == 2 and min(shape) > 1 and np.isfinite(sites).all():
        cells = [column.reshape(shape) for column in (*sites.T, values)]
    if cells := cells or _as_cells(sites, values):
        return ax.pcolormesh(*cells, **{"rasterized": True} | style)
    dots = {
        "s": float(np.clip(30_000 / len(sites), 1, 40)),
        "linewidths": 0,
        "rasterized": len(sites) > MOST_VECTOR_MARKS,
    }
    return ax.scatter(*sites.T, c=values, **dots | style)


def clip_to(ax: Any, cells: Any, outlines: list[Any]) -> None:
    """Hide the cells beyond some paths, and frame the ground that is left."""
    from matplotlib.path import Path

    outline: Any = Path.make_compound_path(*outlines)
    low, high = np.sort([ax.get_xlim(), ax.get_ylim()]).T
    low = np.maximum(low, outline.vertices.min(axis=0, initial=np.inf))
    high = np.minimum(high, outline.vertices.max(axis=0, initial=-np.inf))
    if not (low < high).all():
        raise ValueError("No cell of the map lies inside the outlines. Check the CRS of both.")
    cells.set_clip_path(outline, ax.transData)
    margin = _MARGIN * (high - low).max()
    ax.set_xbound(low[0] - margin, high[0] + margin)
    ax.set_ybound(low[1] - margin, high[1] + margin)


def draw_contour(ax: Any, cells: Any, level: float, color: str) -> Any:
    """Draw the line at which cells cross `level`. Return None if they do not, or are not cells."""
    from matplotlib.collections import QuadMesh
    from matplotlib.patheffects import withStroke

    if not isinstance(cells, QuadMesh):
        return None
    image: Any = np.ma.masked_invalid(np.ma.asarray(cells.get_array()))
    if image.ndim != 2 or min(image.shape) < 2 or not image.min() < level < image.max():
        return None
    places = np.asarray(cells.get_coordinates())
    if places.shape[:2] != image.shape:  # They are the cells' corners.
        places = (places[:-1, :-1] + places[1:, 1:]) / 2
    line = ax.contour(*places.transpose(2, 0, 1), image, [level], colors=color, linewidths=0.9)
    line.set(path_effects=[withStroke(linewidth=1.7, foreground="white")], zorder=1.02)
    if (outline := cells.get_clip_path()) is not None:
        line.set_clip_path(outline)
    return line


def _as_cells(sites: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, ...] | None:
    """Return the centres and the image of a regular grid, or None if the sites are not one."""
    centres, indices = [], []
    for column in sites.T:
        steps = np.diff(np.unique(column))
        if not steps.size or np.ptp(column) / steps.min() > 20 * len(sites):
            return None
        count = round(np.ptp(column) / steps.min())
        position = (column - column.min()) * count / np.ptp(column)
        if np.abs(position - position.round()).max() > 0.02:
            return None
        centres.append(np.linspace(column.min(), column.max(), count + 1))
        indices.append(position.round().astype(int))
    if len(centres[0]) * len(centres[1]) > 20 * len(sites):
        return None
    image = np.full((len(centres[1]), len(centres[0])), np.nan)
    image[indices[1], indices[0]] = values
    return *centres, image


def polygon_collection(geometries: Any, place: _Placing, **style: Any) -> Any:
    """Return a patch for each polygon or multipolygon, with its holes left open."""
    from matplotlib.collections import PatchCollection
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    shapely = require("shapely", "geo", "A map of polygons")
    patches = []
    # In normal form a hole turns against its shell, which is how matplotlib tells them apart.
    for geometry in shapely.normalize(np.asarray(geometries)):
        rings = shapely.get_rings(shapely.get_parts(shapely.get_parts(geometry)))
        corners = map(shapely.get_coordinates, rings)
        # A ring moves whole, so that one on the far side of the globe is not torn across the map.
        paths = [Path(ring + (place(ring[:1]) - ring[:1]), closed=True) for ring in corners]
        patches.append(PathPatch(Path.make_compound_path(*paths)))
    return PatchCollection(patches, **style)


def draw_polygons(
    ax: Any, geometries: Any, place: _Placing, values: np.ndarray, style: dict[str, Any]
) -> Any:
    """Fill polygons by their values, taking `norm`, `vmin` and `vmax` as `scatter` does."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.collections import Collection

    width = float(np.clip(8 / np.sqrt(len(values)), 0.1, 0.8))
    style = {"edgecolor": "0.15", "linewidth": width} | normalize_kwargs(style, Collection)
    limits = style.pop("vmin", None), style.pop("vmax", None)
    collection = polygon_collection(geometries, place, array=np.ma.masked_invalid(values), **style)
    collection.set_clim(*limits)
    collection.autoscale_None()
    ax.add_collection(collection)
    ax.margins(_MARGIN)
    return collection
