"""What an estimator takes as X: its columns, their CRS, and the frame that holds them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...evaluation.unwrapping import unwrap
from ...extras import require
from ...inputs.messages import listing
from ...inputs.places.crs import LONGITUDE_LATITUDE, degrees_per_unit, nearest_turn
from ...inputs.places.dates import holds_dates
from ...inputs.places.geodata import GEOMETRY_KEYS
from ...inputs.places.names import named_geographic, named_pairs
from ...inputs.tables import Key


@dataclass(frozen=True)
class Columns:
    """The columns of an estimator's X.

    `coords` are east, north and any third. `covariates` are the others, of which a Pipeline may
    need only some (`optional`). `order` lists the training columns, by position if they had no
    names. `crs` is that of the coordinates, if it is known. `middle_longitude` is that of the
    samples, where it matters whether a place is called −100° or 260°.
    """

    coords: list[Key]
    covariates: list[Key]
    optional: bool
    order: list[Key]
    crs: str | None
    has_times: bool
    has_time_zone: bool
    middle_longitude: float | None

    @property
    def implied_crs(self) -> str | None:
        """The CRS, or degrees if only the coordinates' names say so."""
        return self.crs or (LONGITUDE_LATITUDE if named_geographic(self.coords) else None)

    @property
    def has_height(self) -> bool:
        """Whether the third coordinate is a height in the CRS, and so is reprojected."""
        return self.coords[2:] == GEOMETRY_KEYS[2:]

    def frame(self, values: dict[Key, Any], index: np.ndarray) -> pd.DataFrame:
        """Return X, with its columns in the training order."""
        frame = pd.DataFrame(values, index=index)
        if self.middle_longitude is not None:
            given = frame[self.coords[0]].to_numpy(float)
            turned = nearest_turn(given, self.middle_longitude, self.crs)
            allowed = np.abs(turned) * degrees_per_unit(self.crs) <= 360
            frame[self.coords[0]] = np.where(allowed, turned, given)
        if self.has_time_zone and holds_dates(frame[self.coords[2]]):
            # xarray and the CF conventions keep times in UTC, without saying so.
            frame[self.coords[2]] = pd.to_datetime(frame[self.coords[2]], utc=True)
        if not isinstance(self.order[0], str):
            return frame.reindex(columns=self.order)
        if self.optional and self.coords[0] == GEOMETRY_KEYS[0]:
            # The steps of a Pipeline expect the geometry that they were fitted on.
            geopandas = require("geopandas", "geo", "A Pipeline fitted on a GeoDataFrame")
            axes = [frame.pop(key) for key in self.coords if key in GEOMETRY_KEYS]
            points = geopandas.points_from_xy(*axes, crs=self.crs)
            frame = geopandas.GeoDataFrame(frame, geometry=points)
        known = [key for key in self.order if key in frame]
        return frame[list(dict.fromkeys([*known, *frame]))]


def columns_of(estimator: Any) -> Columns:
    """Describe the X of a fitted regressor, or of a Pipeline or search that ends in one."""
    regressor = unwrap(estimator)[0]
    coords, covariates = regressor.coords_, regressor.covariates_
    piped = hasattr(getattr(estimator, "best_estimator_", estimator), "steps")
    named = hasattr(estimator, "feature_names_in_")
    if not named and (covariates or piped):
        raise ValueError(
            "A grid's layers are matched to columns by name, and this model was fitted without "
            "column names. Fit it on a DataFrame."
        )
    order = list(estimator.feature_names_in_ if named else range(regressor.n_features_in_))
    if piped:
        coords, covariates = _pipeline_coordinates(order, coords), order
    crs = regressor.crs_ or (LONGITUDE_LATITUDE if regressor.metric_ == "geographic" else None)
    others, layout = [key for key in covariates if key not in coords], regressor._fitted.layout
    middle = None
    if regressor.metric_ == "geographic" and coords[0] in covariates and not piped:
        longitudes = regressor.sites_[:, 0] / layout.degrees_per_unit
        middle = float(longitudes.min() + longitudes.max()) / 2
    zoned = layout.time_zone is not None
    return Columns(coords, others, piped, order, crs, layout.dated, zoned, middle)


def _pipeline_coordinates(columns: list[Key], transformed: list[Key]) -> list[Key]:
    stems: list[Key] = [str(key).rpartition("__")[2] for key in transformed]
    if set(stems) <= {*columns, *(GEOMETRY_KEYS if "geometry" in columns else [])}:
        return stems
    if len(pairs := named_pairs(columns)) == 1 and len(transformed) == 2:
        return pairs[0]
    raise ValueError(
        f"It is not clear which of {listing(map(repr, columns))} are the coordinates. Fit the "
        "Pipeline on a DataFrame with columns x and y, or lon and lat, and keep their names with "
        "set_output(transform='pandas')."
    )
