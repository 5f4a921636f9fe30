"""What the columns of X mean: learnt in `fit`, then applied to every later X."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ..alerts import WarningKind, warn
from . import misreading
from .covariates import Covariate, default_covariates, learn_covariates
from .messages import listing
from .places import coordinates, geodata, names
from .places.crs import degrees_per_unit, is_geographic
from .places.reader import PlaceReader
from .places.sites import find_sites, with_index_coordinates
from .tables import Key, as_frame, as_list, has_names, select, with_index_levels

CHUNK_ROWS = 2**16


@dataclass(frozen=True)
class Layout:
    """`columns` are all those of the training X. `crs` is WKT, when its geometry had one.

    `dated` says that the third coordinate is a date, and `time_zone` is the zone it had, if any.
    `learned` says that the covariates go to a trend model, and not into the design.
    `geometry_column` is set if `coords` named one. `degrees_per_unit` is 0.9 for a CRS in grads.
    `durations` says whether the third coordinate held those, and is None if a release did not say.
    `height_scale` brings heights to the unit of the plane. `samples` are the sites of the fit.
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
    durations: bool | None = None
    height_scale: float = 1.0
    samples: np.ndarray | None = field(default=None, compare=False, repr=False)

    @functools.cached_property
    def places(self) -> PlaceReader:
        """What reads the coordinates."""
        shared = {item.name: getattr(self, item.name) for item in fields(PlaceReader)}
        shared["covariates"] = [item.key for item in self.covariates]
        return PlaceReader(**shared)

    def knowing(self, samples: np.ndarray) -> Self:
        """Return the layout of a finished fit, which recognises the samples' sites."""
        return replace(self, samples=samples)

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
        needed = dict.fromkeys([*self.coords, *(covariate.key for covariate in self.covariates)])
        frame = self.places.aligned(with_index_levels(frame, needed))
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
        return self.places.sites(frame)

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
            if covariate.levels is not None:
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
                "by position.",
                WarningKind.COLUMNS,
            )
        frame.columns = pd.Index(self.columns)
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
            durations=sites.durations,
            height_scale=sites.height_scale,
        )
    return layout, frame
