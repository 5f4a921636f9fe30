"""Choose the cells to map, when the caller gives none."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import ConvexHull

from ..estimator.display import distance_unit
from ..estimator.regressor import model_of
from ..extras import require
from ..inputs.messages import listing
from ..inputs.places.crs import LONGITUDE_LATITUDE
from ..plotting.maps.annotations import round_down
from ..plotting.maps.shapes import middle_longitude, on_one_turn
from .tables import third_coordinate

_FEWEST_ACROSS = 90
# As shares of the survey's longer side: the margin around it, and the farthest that areas add.
_MARGIN, _REACH = 0.04, 0.5


class ChosenCells(NamedTuple):
    """X for the regressor itself, and the words that say what was chosen."""

    X: Any
    description: str


def require_no_covariates(regressor: Any) -> None:
    """Refuse a model whose covariates are known only at the samples."""
    if needed := [key for key in regressor.covariates_ if key not in regressor.coords_]:
        raise ValueError(
            f"The model has the covariates {listing(map(repr, needed))}, so write_report cannot "
            "choose a grid. Give grid, a table of cells or a Dataset that has them, or fit with "
            "covariates=[]."
        )


def choose_cells(regressor: Any, areas: Any) -> ChosenCells:
    """Cover the samples' convex hull with a margin, and any areas near it."""
    sites, geographic = regressor.sites_[:, :2], regressor.metric_ == "geographic"
    middle = middle_longitude(sites) if geographic else 0.0
    sites = on_one_turn(sites, middle) if geographic else sites
    side = float(np.ptp(sites, axis=0).max())
    if not side:
        raise ValueError(
            "All the samples are at one place, so write_report cannot choose a grid. Give grid."
        )
    around = np.exp(2j * np.pi * np.arange(12) / 12)
    ring = _MARGIN * side * np.column_stack([around.real, around.imag])
    corners = sites[ConvexHull(sites, qhull_options="QJ").vertices] if len(sites) > 3 else sites
    hull = ConvexHull((corners[:, None] + ring).reshape(-1, 2))
    low, high = hull.min_bound, hull.max_bound
    shapes = None if areas is None else _in_plane(areas, regressor, middle)
    if shapes is not None:
        near = shapes.clip_by_rect(*(low - _REACH * side), *(high + _REACH * side)).total_bounds
        low, high = np.fmin(low, near[:2]), np.fmax(high, near[2:])

    step = round_down((high - low).max() / _FEWEST_ACROSS)
    axes = [
        step * (np.arange(np.floor(start / step), np.ceil(end / step)) + 0.5)
        for start, end in zip(low, high, strict=True)
    ]
    cells = np.reshape(np.meshgrid(*axes), (2, -1)).T
    kept = (cells @ hull.equations[:, :2].T + hull.equations[:, 2] <= 0).all(axis=1)
    if shapes is not None:
        points = require("shapely", "geo", "Polygons").points(cells)
        kept[shapes.sindex.query(points, "dwithin", distance=step / 2)[0]] = True
    if geographic:
        kept &= (np.abs(cells[:, 1]) < 90) & (np.abs(cells[:, 0] - middle) < 180)
    X, level = _as_table(regressor, cells[kept])
    unit = "degrees" if geographic else distance_unit(model_of(regressor)) or "units"
    over = "the samples' convex hull, with a margin" + ", and the areas" * (shapes is not None)
    return ChosenCells(X, f"The cells are {step:,g} {unit} wide, and cover {over}.{level}")


def _in_plane(areas: Any, regressor: Any, middle: float) -> Any:
    """Return the polygons in the coordinates of the model's sites."""
    shapes, geographic = areas.geometry, regressor.metric_ == "geographic"
    target = LONGITUDE_LATITUDE if geographic else regressor.crs_
    if target and shapes.crs:
        shapes = shapes.to_crs(target)
    if geographic:
        shapes = shapes.transform(lambda points: on_one_turn(points, middle))
    return shapes.make_valid()


def _as_table(regressor: Any, cells: np.ndarray) -> tuple[Any, str]:
    """Return cells as X, and a sentence on the depth or date that they were given."""
    layout, keys = model_of(regressor).layout, regressor.coords_
    if regressor.metric_ == "geographic":
        cells = cells / layout.degrees_per_unit
        if keys[0] in regressor.covariates_:  # A trend needs the samples' own turn of the globe.
            cells[:, 0] += 360 * np.round((np.median(regressor.sites_[:, 0]) - cells[:, 0]) / 360)
    X, words = pd.DataFrame(cells, columns=keys[:2]), ""
    if len(keys) == 3:
        level = np.quantile(regressor.sites_[:, 2], [0.5], method="lower")
        X[keys[2]] = third_coordinate(regressor, level)[0]
        words = " Their third coordinate is its median among the samples."
    if not hasattr(regressor, "feature_names_in_"):
        return X.reindex(columns=range(regressor.n_features_in_)).to_numpy(), words
    return X, words
