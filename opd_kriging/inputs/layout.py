"""What the columns of X mean: learnt in `fit`, then applied to every later X."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..alerts import warn
from . import misreading
from .covariates import Covariate, default_covariates, learn_covariates
from .messages import listing
from .places import coordinates, geodata, names
from .places.crs import LONGITUDE_LATITUDE, degrees_per_unit, is_geographic
from .places.sites import find_sites, with_index_coordinates
from .tables import Key, as_frame, as_list, has_names, select, with_index_levels

CHUNK_ROWS = 2**16


@dataclass(frozen=True)
class Layout:
    """`columns` are all those of the training X. `crs` is WKT, when its geometry had one.

    `dated` says that the third coordinate is a date, and `time_zone` is the zone it had, if any.
    `learned` says that the covariates go to a trend model, and not into the design.
    `geometry_column` is set if `coords` named one. `degrees_per_unit` is 0.9 for a CRS in grads.
    """

    columns: list[Key]
    coords: list[Key]
    metric: str
    covariates: list[Covariate]
    from_geometry: bool
    crs: str | None
    dated: bool = False
    time_zone: str | None = None
    learned: bool = False
    geometry_column: Key | None = None
    degrees_per_unit: float = 1.0

    def term_names(self) -> list[str]:
        """Return the names of the design's columns."""
        return [name for covariate in self._linear() for name in covariate.term_names()]

    def term_numbers(self) -> np.ndarray:
        """Return the covariate that each of the design's columns comes from."""
        widths = [len(covariate.term_names()) for covariate in self._linear()]
        return np.repeat(np.arange(len(widths)), np.array(widths, dtype=int))

    def is_in_degrees(self) -> bool:
        """Tell whether the CRS, or else the columns' names, say longitude and latitude."""
        return names.named_geographic(self.coords) if self.crs is None else is_geographic(self.crs)

    def align(self, X: Any) -> pd.DataFrame:
        """Return X with the training labels on the columns that the model uses."""
        frame = as_frame(X)
        with misreading.explaining(frame):
            return self._aligned(frame)

    def _aligned(self, frame: pd.DataFrame) -> pd.DataFrame:
        if not (has_names(frame) and isinstance(self.columns[0], str)):
            frame = self._by_position(frame)
        frame, geometry = geodata.split_geometry(frame, self.geometry_column)
        needed = dict.fromkeys([*self.coords, *(covariate.key for covariate in self.covariates)])
        frame = with_index_levels(frame, needed)
        absent = any(key not in frame for key in self.coords)
        if geometry is not None and (self.from_geometry or absent):
            frame = self._from_points(frame, self._points(geometry))
        elif self.from_geometry and any(key not in frame for key in self.coords[:2]):
            frame = self._from_named_pair(with_index_coordinates(frame))
        if missing := [key for key in needed if key not in frame]:
            remedy = "Add or rename them."
            if not set(missing) & set(self.coords):
                remedy += " To do without a covariate, refit with covariates=[...]."
            raise ValueError(
                f"X is missing the column{'s' * (len(missing) > 1)} "
                f"{listing(map(repr, missing))} that the model was fitted with; it has "
                f"{listing(map(repr, frame.columns))}. {remedy}"
            )
        return frame

    def sites(self, frame: pd.DataFrame) -> np.ndarray:
        """Return the coordinates of an aligned frame: angles in degrees, and dates in days."""
        place = coordinates.read_place(frame, self.coords[:2], self.metric, self.degrees_per_unit)
        third = [
            coordinates.read_third(frame[key], key, self.dated, self.time_zone)
            for key in self.coords[2:]
        ]
        return np.column_stack([place, *third])

    def encode(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Return the coordinates and the design matrix of an aligned frame."""
        sites = self.sites(frame)
        blocks = [covariate.encode(frame[covariate.key]) for covariate in self._linear()]
        return sites, np.hstack([np.empty((len(frame), 0)), *blocks])

    def features(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return the covariates of an aligned frame as floats and categories, for a trend model."""
        columns = {item.name: item.feature(frame[item.key]) for item in self.covariates}
        return pd.DataFrame(columns, index=frame.index, copy=True)

    def inspect(self, frame: pd.DataFrame) -> None:
        """Warn once of merged and unseen levels, and fail now on a fault in any chunk."""
        if len(frame) > CHUNK_ROWS:
            for read in (self.encode, self.features) if self.learned else (self.encode,):
                try:
                    for rows in chunks(len(frame)):
                        read(frame.iloc[rows])
                except ValueError:
                    read(frame)  # The same error, counting the rows of every chunk.
                    raise
        for covariate in self.covariates:
            covariate.inspect(frame[covariate.key], self.learned)

    def _linear(self) -> list[Covariate]:
        return [] if self.learned else self.covariates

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
                return geodata.read_points(geometry, LONGITUDE_LATITUDE)
            if is_geographic(theirs) and not names.named_geographic(self.coords):
                raise ValueError(
                    f"The points are in degrees ({theirs.name}), and the model was fitted on plane "
                    "coordinates with no CRS. Convert them with to_crs, or fit on a GeoDataFrame."
                )
        return geodata.read_points(geometry, self.crs)

    def _from_points(self, frame: pd.DataFrame, points: np.ndarray) -> pd.DataFrame:
        """Return the frame with the points as its place, and their heights if those are meant."""
        # A height can stand in for a plane's z, but not for a date or a depth beside a geometry.
        spatial = self.metric != "geographic" and not self.dated and self.geometry_column is None
        heights = [
            key
            for key in self.coords[2:]
            if key in geodata.GEOMETRY_KEYS
            or (spatial and key not in frame and not np.isnan(points[:, 2]).all())
        ]
        return geodata.with_points(frame, [*self.coords[:2], *heights], points)

    def _from_named_pair(self, frame: pd.DataFrame) -> pd.DataFrame:
        covariates = {covariate.key for covariate in self.covariates}
        for pair in names.all_named_pairs(frame.columns):
            # Covariates named x and y are in some other CRS than the geometry was.
            if covariates >= set(pair) and self.metric != "geographic":
                continue
            if names.named_geographic(pair) == (self.metric == "geographic"):
                points = coordinates.read_place(frame, pair, self.metric)
                return geodata.with_points(frame, self.coords, points / self.degrees_per_unit)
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
    learned: bool = False,
) -> tuple[Layout, pd.DataFrame]:
    """Return the layout of a training X, and X aligned to it."""
    whole = as_frame(X)
    misreading.reject_unsplit(whole)
    found = coordinates.is_automatic(coords)
    if found and not geodata.geometry_columns(whole):
        whole = with_index_coordinates(whole)
    whole = with_index_levels(whole, [*as_list(coords), *as_list(covariates)])
    with misreading.explaining(whole):
        sites = find_sites(whole, coords, metric)
        frame = sites.frame
        if covariates is None:
            others = [key for key in whole.columns if key in frame]
            chosen = default_covariates(frame, others, sites.keys, sites.points, found)
        else:
            chosen = select(frame, covariates, "covariates")
        layout = Layout(
            whole.columns.tolist(),
            sites.keys,
            sites.metric,
            learn_covariates(frame, chosen, categorical_features, fixed_width, learned),
            from_geometry=sites.points is not None,
            crs=None if sites.crs is None else sites.crs.to_wkt(),
            dated=sites.dated,
            time_zone=sites.time_zone,
            learned=learned,
            geometry_column=sites.geometry_column,
            degrees_per_unit=degrees_per_unit(sites.crs if sites.metric == "geographic" else None),
        )
    return layout, frame
