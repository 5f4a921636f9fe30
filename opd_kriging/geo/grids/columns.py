"""What an estimator takes as X: its columns, their CRS, and the frame that holds them."""

import contextlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from ...estimator.regressor import model_of
from ...evaluation.unwrapping import unwrap
from ...extras import require
from ...inputs.messages import listing
from ...inputs.places.geodata import GEOMETRY_KEYS
from ...inputs.places.names import named_pairs
from ...inputs.places.reader import PlaceReader
from ...inputs.tables import Key


@dataclass(frozen=True)
class Columns:
    """The columns of an estimator's X.

    `places` reads the coordinates. `covariates` are the other columns, of which a Pipeline may need
    only some (`optional`). `order` lists the training columns, by position if they had no names.
    """

    places: PlaceReader
    covariates: list[Key]
    optional: bool
    order: list[Key]

    @property
    def coords(self) -> list[Key]:
        """East, north and any third."""
        return self.places.coords

    @property
    def crs(self) -> str | None:
        """The CRS of the coordinates, if it is known or implied."""
        return self.places.implied_crs

    def without_third(self) -> "Columns":
        """Return the columns for a source that gives only places and covariates."""
        return replace(self, places=replace(self.places, coords=self.coords[:2]))

    def frame(self, values: dict[Key, Any], index: np.ndarray) -> pd.DataFrame:
        """Return X, with its columns in the training order."""
        frame = pd.DataFrame(values, index=index)
        if not isinstance(self.order[0], str):
            return frame.reindex(columns=self.order)
        if self.optional:  # The steps of a Pipeline expect the geometry that they were fitted on.
            frame = self.with_geometry(frame)
        known = [key for key in self.order if key in frame]
        return frame[list(dict.fromkeys([*known, *frame]))]

    def with_geometry(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return X with a geometry, if that is where the samples had their coordinates."""
        if GEOMETRY_KEYS[0] not in frame:
            return frame
        geopandas = require("geopandas", "geo", "A model fitted on a GeoDataFrame")
        keys = [key for key in self.coords if key in GEOMETRY_KEYS]
        points = geopandas.points_from_xy(*frame[keys].T.to_numpy(), crs=self.places.crs)
        name = self.places.geometry_column or "geometry"
        return geopandas.GeoDataFrame(
            frame.drop(columns=keys).assign(**{str(name): points}), geometry=name
        )


def columns_of(estimator: Any) -> Columns:
    """Describe the X of a fitted regressor, or of a Pipeline or search that ends in one."""
    regressor = unwrap(estimator)[0]
    coords, covariates = regressor.coords_, regressor.covariates_
    steps = _steps_before(estimator)
    # A Pipeline asks its first step for the names, even if that is only "passthrough".
    names = getattr([*steps, regressor][0], "feature_names_in_", None)
    piped, named = bool(steps), names is not None
    if not named and (covariates or piped):
        raise ValueError(
            "A grid's layers are matched to columns by name, and this model was fitted without "
            "column names. Fit it on a DataFrame."
        )
    order = list(names if names is not None else range(regressor.n_features_in_))
    places = model_of(regressor).layout.places
    if piped:
        coords, covariates = _pipeline_coordinates(order, coords, steps), order
        places = replace(places, coords=coords)
    return Columns(places, [key for key in covariates if key not in coords], piped, order)


def _steps_before(estimator: Any) -> list[Any]:
    """Return the transformers that X goes through, however Pipelines and searches are nested."""
    if isinstance(estimator, FrozenEstimator):
        return _steps_before(estimator.estimator)
    if isinstance(estimator, Pipeline):
        return [inner for _, step in estimator.steps for inner in _steps_before(step)]
    if hasattr(estimator, "best_estimator_"):
        return _steps_before(estimator.best_estimator_)
    return [estimator] if hasattr(estimator, "transform") else []


def _pipeline_coordinates(
    columns: list[Key], transformed: list[Key], steps: list[Any]
) -> list[Key]:
    """Return the columns of X that become the regressor's coordinates."""
    if not isinstance(transformed[0], str):
        # Steps that hand on an array can mostly still say what its columns were.
        with contextlib.suppress(AttributeError, ValueError):
            names = np.array(columns, dtype=object)
            for step in steps:
                names = step.get_feature_names_out(names)
            transformed = names[np.array(transformed)].tolist()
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
