"""What the columns of X mean: learnt in `fit`, then applied to every later X."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..alerts import warn
from . import coordinates, geodata
from .covariates import Covariate, learn_covariates
from .messages import listing
from .tables import Key, as_frame, has_names, select

CHUNK_ROWS = 2**16


@dataclass(frozen=True)
class Layout:
    """`columns` are all those of the training X. `crs` is WKT, when its geometry had one."""

    columns: list[Key]
    coords: list[Key]
    metric: str
    covariates: list[Covariate]
    from_geometry: bool
    crs: str | None

    def term_names(self) -> list[str]:
        """Return the names of the design's columns."""
        return [name for covariate in self.covariates for name in covariate.term_names()]

    def term_numbers(self) -> np.ndarray:
        """Return the covariate that each of the design's columns comes from."""
        widths = [len(covariate.term_names()) for covariate in self.covariates]
        return np.repeat(np.arange(len(widths)), np.array(widths, dtype=int))

    def is_in_degrees(self) -> bool:
        """Tell whether the CRS, or else the columns' names, say longitude and latitude."""
        return (
            coordinates.named_geographic(self.coords)
            if self.crs is None
            else self.crs.startswith("GEOG")
        )

    def align(self, X: Any) -> pd.DataFrame:
        """Return X with the training labels on the columns that the model uses."""
        frame = as_frame(X)
        if not (has_names(frame) and isinstance(self.columns[0], str)):
            frame = self._by_position(frame)
        frame, geometry = geodata.split_geometry(frame)
        absent = any(key not in frame for key in self.coords)
        if geometry is not None and (self.from_geometry or absent):
            frame = geodata.with_points(frame, self.coords, self._points(geometry))
        elif self.from_geometry and absent:
            frame = self._from_named_pair(frame)
        needed = dict.fromkeys([*self.coords, *(covariate.key for covariate in self.covariates)])
        if missing := [key for key in needed if key not in frame]:
            raise ValueError(
                f"X is missing the column{'s' * (len(missing) > 1)} {listing(map(repr, missing))} "
                f"that the model was fitted with; it has {listing(map(repr, frame.columns))}. "
                "Add or rename them. To do without a covariate, refit with covariates=[...]."
            )
        return frame

    def encode(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Return the coordinates and the design matrix of an aligned frame."""
        sites = coordinates.read_coordinates(frame, self.coords, self.metric)
        blocks = [covariate.encode(frame[covariate.key]) for covariate in self.covariates]
        return sites, np.hstack([np.empty((len(frame), 0)), *blocks])

    def inspect(self, frame: pd.DataFrame) -> None:
        """Warn once of merged and unseen levels, and fail now on a fault in any chunk."""
        if len(frame) > CHUNK_ROWS:
            try:
                for rows in chunks(len(frame)):
                    self.encode(frame.iloc[rows])
            except ValueError:
                self.encode(frame)  # The same error, counting the rows of every chunk.
                raise
        for covariate in self.covariates:
            covariate.inspect(frame[covariate.key])

    def _by_position(self, frame: pd.DataFrame) -> pd.DataFrame:
        if frame.shape[1] != len(self.columns):
            raise ValueError(
                f"X has {frame.shape[1]} features, but LogGaussianOPDRegressor is expecting "
                f"{len(self.columns)} features as input. Give it the columns used in fit."
            )
        if has_names(frame) != isinstance(self.columns[0], str):
            warn(
                "Only one of X and the training data has feature names, so columns are matched "
                "by position."
            )
        frame.columns = pd.Index(self.columns)
        return frame

    def _points(self, geometry: pd.Series) -> np.ndarray:
        theirs = getattr(geometry.array, "crs", None)
        if self.crs is None and theirs is not None:
            if self.metric == "geographic":
                return geodata.read_points(geometry, "EPSG:4326")
            if theirs.is_geographic and not coordinates.named_geographic(self.coords):
                raise ValueError(
                    f"The points are in degrees ({theirs.name}), and the model was fitted on plane "
                    "coordinates with no CRS. Convert them with to_crs, or fit on a GeoDataFrame."
                )
        return geodata.read_points(geometry, self.crs)

    def _from_named_pair(self, frame: pd.DataFrame) -> pd.DataFrame:
        for pair in coordinates.named_pairs(frame.columns):
            if coordinates.named_geographic(pair) == (self.metric == "geographic"):
                points = coordinates.read_coordinates(frame, pair, self.metric)
                return geodata.with_points(frame, self.coords, points)
        return frame


def chunks(count: int) -> Iterator[slice]:
    """Yield the slices in which many rows are worked through."""
    return (slice(start, start + CHUNK_ROWS) for start in range(0, count, CHUNK_ROWS))


def learn_layout(
    X: Any,
    coords: Any,
    covariates: Any,
    categorical_features: Any,
    metric: str,
    fixed_width: int | None = None,
) -> tuple[Layout, pd.DataFrame]:
    """Return the layout of a training X, and X aligned to it."""
    whole = as_frame(X)
    frame, geometry = geodata.split_geometry(whole)
    others = frame.columns.tolist()
    crs = None if geometry is None else getattr(geometry.array, "crs", None)
    if geometry is not None and isinstance(coords, str) and coords == "auto":
        points = geodata.read_points(geometry)
        keys = geodata.geometry_keys(frame, points, crs is not None and crs.is_geographic)
        frame, from_geometry = geodata.with_points(frame, keys, points), True
    else:
        keys = coordinates.choose_coordinates(frame, coords)
        from_geometry = geometry is not None and geodata.repeats_geometry(frame, keys, geometry)
        crs = crs if from_geometry else None
    if metric == "auto":
        geographic = coordinates.named_geographic(keys) if crs is None else crs.is_geographic
        metric = "geographic" if geographic else "euclidean"
    if metric == "geographic" and len(keys) != 2:
        raise ValueError(
            f"metric='geographic' takes a longitude and a latitude, but coords is {keys}. Project "
            "the sites and set metric='euclidean', or use the third column as a covariate."
        )
    chosen = [key for key in others if key not in keys]
    if covariates is not None:
        chosen = select(frame, covariates, "covariates")
    learnt = learn_covariates(frame, chosen, categorical_features, fixed_width)
    wkt = None if crs is None else crs.to_wkt()
    return Layout(whole.columns.tolist(), keys, metric, learnt, from_geometry, wkt), frame
