"""The X of points in polygons, from the polygons' own columns and perhaps a grid or a table."""

from typing import Any

import numpy as np
import pandas as pd

from ...extras import require
from ...inputs.messages import listing, reject_missing
from ...inputs.places.crs import transform_points
from ...inputs.places.geodata import GEOMETRY_KEYS, geometry_columns
from ...inputs.tables import Key, with_index_levels
from ..grids.columns import columns_of
from ..grids.tables import is_table
from .sources import GridLayers, PointTable, Source


class Covariates:
    """Knows where each column comes from.

    A covariate is the source's if it has one, as that is finer. A depth or date is the polygon's.
    `crs` is the model's, or failing that the source's.
    """

    def __init__(self, estimator: Any, areas: pd.DataFrame, grid: Any) -> None:
        self.columns = columns = columns_of(estimator)
        if len(columns.coords) < 2:
            raise ValueError(
                "Areas need a model with two or three coordinates. Use predict_blocks."
            )
        third, wanted = columns.coords[2:], [*columns.coords[2:], *columns.covariates]
        own = with_index_levels(pd.DataFrame(areas.drop(columns=geometry_columns(areas))), wanted)
        if (key := columns.places.third_in(own)) is not None:
            own = own.rename(columns={key: third[0]})
        elif columns.places.has_height and (heights := _flat_heights(areas)) is not None:
            own = own.assign(**{str(third[0]): heights})
        offered = [key for key in wanted if key in own]
        self.source = Source()
        if is_table(grid):
            self.source = PointTable(columns, grid, offered)
        elif grid is not None:
            self.source = GridLayers(estimator, columns, grid, offered)
        self.crs = columns.crs or self.source.crs
        self._own = own[[key for key in offered if key not in self.source.keys]]
        self._check(third if columns.optional else wanted)
        self._heights = None
        if third and third[0] in self._own:
            name = "z" if columns.places.has_height else third[0]
            levels = columns.places.third(self._own[third[0]], f"Column {name!r} of areas")
            if columns.places.has_height:
                self._heights, self._own = levels, self._own.drop(columns=third)

    def table(self, points: np.ndarray, crs: str | None, owners: np.ndarray) -> pd.DataFrame:
        """Return X, indexed by the numbers of the points that have every value."""
        # A polygon's height is in its own CRS, as a point's is.
        heights = [] if self._heights is None else [self._heights[owners]]
        placed = transform_points(np.column_stack([points, *heights]), crs, self.crs)
        rows = np.flatnonzero(np.isfinite(placed).all(axis=1))
        values: dict[Key, Any] = {}
        if self.source.keys and len(rows):
            covered, values = self.source.look_up(points[rows], crs)
            rows = rows[covered]
        values |= dict(zip(self.columns.coords, placed[rows].T, strict=False))
        values |= {key: column.array.take(owners[rows]) for key, column in self._own.items()}
        return self.columns.frame(values, rows) if len(rows) else pd.DataFrame(index=rows)

    def _check(self, required: list[Key]) -> None:
        """The steps of a Pipeline may do without a column, or fill its gaps."""
        if missing := [key for key in required if key not in [*self._own, *self.source.keys]]:
            missing = ["z" if key == GEOMETRY_KEYS[2] else key for key in missing]
            raise ValueError(
                f"The model needs {listing(map(repr, missing))} at each point of the areas. Pass a "
                "grid or a table of points that has them, or give areas columns of those names."
            )
        for key, column in self._own.items():
            if key in required:
                subject = f"Column {key!r} of areas"
                reject_missing(column, column.isna().to_numpy(), subject, "fill them in")


def _flat_heights(areas: Any) -> np.ndarray | None:
    """Return the height of each polygon, if every one lies level at a height of its own."""
    shapely = require("shapely", "geo", "Polygons")
    corners, owners = shapely.get_coordinates(
        areas.geometry.to_numpy(), include_z=True, return_index=True
    )
    heights = (
        pd.Series(corners[:, 2]).groupby(owners).agg(["min", "max"]).reindex(range(len(areas)))
    )
    return (
        heights["min"].to_numpy() if np.allclose(heights["min"], heights["max"], 0, 1e-3) else None
    )
