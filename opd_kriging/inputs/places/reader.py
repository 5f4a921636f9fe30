"""The one reader of places, times and heights, for rows of X, cells, polygons and `at=` alike."""

import contextlib
import functools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from ..messages import column_label
from ..tables import Key, with_index_levels
from . import coordinates, dates, geodata, names
from .crs import (
    LONGITUDE_LATITUDE,
    as_crs,
    is_geographic,
    metres_per_unit,
    nearest_turn,
    on_sphere,
    transform_points,
)
from .sites import with_index_coordinates

# In metres. A round trip through a national datum moves a point by up to a few millimetres.
_HAIR = 0.005
_METRES_PER_DEGREE = 111_195.0
# Of a coordinate's size: what rounding does, and all that is allowed in unknown units.
_ROUNDING = 1e-13
# Of the distance to the next site, so that samples a hair apart stay apart.
_SHARE_OF_GAP = 0.01


class Located(NamedTuple):
    """Where some rows say that they are: x, y and perhaps a height, and their CRS if they have one.

    `names` are the columns that held x and y, unless a geometry did.
    """

    points: np.ndarray
    crs: Any
    names: list[Key] | None = None


class KnownSites:
    """Recognises a site that reprojection or rounding has moved by a hair.

    Kriging jumps at a sample: there it gives the sample back, and beside it the nugget counts in
    full. Angles are in degrees, and `metres` are those in a unit of each axis, or NaN.
    """

    def __init__(self, sites: np.ndarray, geographic: bool, metres: np.ndarray) -> None:
        self.sites, self._geographic = sites, geographic
        metres = metres[: sites.shape[1]].copy()
        if geographic:
            metres[:2] = _METRES_PER_DEGREE
        rounding = _ROUNDING * np.abs(sites).max(axis=0)
        rounding[:2] = rounding[:2].max()
        self._hairs = np.fmax(_HAIR / metres, rounding)

    def snapped(self, sites: np.ndarray) -> np.ndarray:
        """Return the sites, with each place and level within a hair of a known one put on it."""
        sites, north = sites.copy(), min(sites.shape[1], 2) - 1
        # Few cells of a map share even one coordinate with a sample, and those need no search.
        level = _nearest(self._norths, sites[:, north])
        rows = np.flatnonzero(np.abs(level - sites[:, north]) <= self._hairs[north])
        if rows.size:
            places, tree = self._places
            distances, nearest = tree.query(self._embedded(sites[rows, :2]), 2)
            close = distances[:, 0] <= np.minimum(self._hairs[0], _SHARE_OF_GAP * distances[:, 1])
            rows, found = rows[close], places[nearest[close, 0]]
            if self._geographic:
                found[:, 0] += 360 * np.round((sites[rows, 0] - found[:, 0]) / 360)
            sites[rows, :2] = found
        if sites.shape[1] == 3:
            level = _nearest(self._levels, sites[:, 2])
            sites[:, 2] = np.where(abs(level - sites[:, 2]) <= self._hairs[2], level, sites[:, 2])
        return sites

    @functools.cached_property
    def _norths(self) -> np.ndarray:
        return np.unique(self.sites[:, :2][:, -1])

    @functools.cached_property
    def _levels(self) -> np.ndarray:
        return np.unique(self.sites[:, 2])

    @functools.cached_property
    def _places(self) -> tuple[np.ndarray, KDTree]:
        places = self.sites[np.lexsort(self.sites.T[:2]), :2]
        places = places[np.r_[True, (places[1:] != places[:-1]).any(axis=1)]]
        return places, KDTree(self._embedded(places), balanced_tree=False)

    def _embedded(self, places: np.ndarray) -> np.ndarray:
        return on_sphere(places) if self._geographic else places


def _nearest(known: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return, for each value, the nearest of some sorted ones."""
    return known[np.searchsorted((known[1:] + known[:-1]) / 2, values)]


@dataclass(frozen=True)
class PlaceReader:
    """Reads places as the model's samples had them. The fields are described at `Layout`."""

    coords: list[Key]
    covariates: list[Key]
    metric: str
    crs: str | None
    from_geometry: bool
    geometry_column: Key | None
    degrees_per_unit: float
    dated: bool
    time_zone: str | None
    durations: bool | None
    height_scale: float
    samples: np.ndarray | None = field(compare=False)

    @functools.cached_property
    def implied_crs(self) -> str | None:
        """The CRS, or degrees if only the metric or the coordinates' names say so."""
        named = names.named_geographic(self.coords)
        if named and self.samples is not None:
            named = bool((np.abs(self.samples[:, :2]) <= [360, 90]).all())
        return self.crs or (LONGITUDE_LATITUDE if named or self.metric == "geographic" else None)

    @property
    def has_height(self) -> bool:
        """Whether the third coordinate is a height in the CRS, and so is reprojected."""
        return self.coords[2:] == geodata.GEOMETRY_KEYS[2:]

    def third_in(self, columns: Any) -> Key | None:
        """Return the column that holds the third coordinate, if any does. A height may be z."""
        spellings = [*self.coords[2:], *["z"] * (self.has_height and "z" not in self.covariates)]
        return next((key for key in spellings if key in columns), None)

    def locate(self, table: pd.DataFrame, any_names: bool = False) -> Located | None:
        """Find the places of a table's rows, in its geometry, its columns or its index.

        Other names than those in `fit` serve if the samples had a geometry, or with `any_names`.
        """
        frame, geometry = geodata.split_geometry(table, self.geometry_column)
        frame = with_index_levels(frame, self.coords)
        own = self.coords[:2] if all(key in frame for key in self.coords[:2]) else None
        crs = getattr(getattr(geometry, "array", None), "crs", None)
        heights = None if geometry is None else self._heights_of(geometry, frame)
        if geometry is not None and (self.from_geometry or own is None or heights is not None):
            if crs is None and self.crs is not None:
                geodata.warn_of_no_crs("The points have", "the samples")
            found = Located(geodata.read_points(geometry)[:, :2], crs)
        elif own is not None:
            repeated = geometry is not None and geodata.repeats_geometry(frame, own, geometry)
            points = coordinates.read_place(frame, own, "euclidean")
            found = Located(points, crs if repeated and self.implied_crs is None else None, own)
        elif (named := self._by_other_names(frame, any_names)) is not None:
            found = named
        else:
            return None
        if heights is None and self.has_height and (key := self.third_in(frame)):
            heights = self.third(frame[key], column_label(key))
        if heights is None:
            return found
        return found._replace(points=np.column_stack([found.points, heights]))

    def moved(self, points: np.ndarray, crs: Any, subject: str = "The points are") -> np.ndarray:
        """Return points of a CRS in the model's. One that has no place there becomes infinite."""
        self.require_place_for(crs, subject)
        return transform_points(points, crs, self.implied_crs)

    def require_place_for(self, crs: Any, subject: str) -> None:
        """Refuse degrees, if the model's plane cannot be reached from them."""
        if self.implied_crs is None and crs is not None and is_geographic(crs):
            raise ValueError(
                f"{subject} in degrees ({as_crs(crs).name}), and the model has no CRS, as it was "
                "fitted on plane coordinates with no CRS. Reproject to those coordinates, or fit "
                "on a GeoDataFrame."
            )

    def aligned(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the table without a geometry, and with its places in the model's own columns."""
        frame, geometry = geodata.split_geometry(table, self.geometry_column)
        frame = with_index_levels(frame, self.coords)
        as_in_fit = all(key in frame for key in self.coords)
        elsewhere = not as_in_fit or (geometry is not None and self.from_geometry)
        if elsewhere and (found := self.locate(table)) is not None:
            frame = geodata.with_points(frame, self.coords, self.moved(found.points, found.crs))
        return self.on_samples_turn(frame) if self.coords[0] in frame else frame

    def on_samples_turn(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Write a longitude that is also a covariate as the samples did, as −100 or as 260."""
        key = self.coords[0]
        if self.metric != "geographic" or key not in self.covariates or self.samples is None:
            return frame
        given = coordinates.read_place(frame, [key], "euclidean")
        middle = (self.samples[:, 0].min() + self.samples[:, 0].max()) / 2
        turned = nearest_turn(given, middle / self.degrees_per_unit, self.crs)
        valid = np.maximum(np.abs(given), np.abs(turned)) * self.degrees_per_unit <= 360
        return geodata.with_points(frame, [key], np.where(valid, turned, given))

    def sites(self, frame: pd.DataFrame) -> np.ndarray:
        """Return the coordinates of an aligned frame: angles in degrees, and dates in days."""
        sites = coordinates.read_place(frame, self.coords[:2], self.metric, self.degrees_per_unit)
        for key in self.coords[2:]:
            third = self.third(frame[key], column_label(key))
            sites = np.column_stack([sites, self.height_scale * third])
        return sites if self.samples is None else self._known_samples.snapped(sites)

    def third(self, column: pd.Series, subject: str) -> np.ndarray:
        """Return a third coordinate as numbers, with dates and durations in days."""
        key = self.coords[2]
        if self.dated:
            return dates.as_days(self.times(column, subject))
        held = f"{subject} must be numbers: {key!r} held numbers in fit, but now holds"
        if dates.holds_dates(column):
            raise ValueError(f"{held} dates. Give it numbers in the same unit.")
        if dates.holds_durations(column):
            if self.durations is False and not names.is_in_days(key):
                raise ValueError(
                    f"{held} durations, and the unit of those numbers is not known. Divide by it, "
                    "as in durations / pd.Timedelta(hours=1)."
                )
            column = dates.as_durations(column) / pd.Timedelta(days=1)
        return coordinates.read_coordinate(column, subject)

    def times(self, column: pd.Series, subject: str) -> np.ndarray:
        """Return dates as numpy times, which are in UTC if the samples' had a time zone."""
        moments, zone = dates.read_moments(column, subject, self.coords[2])
        dates.require_same_clock(subject, zone, self.time_zone)
        return moments

    def put_on(self, frame: pd.DataFrame, others: pd.DataFrame) -> pd.DataFrame:
        """Move the rows of an aligned frame that are a hair from those of another onto them."""
        sites = self._known(self.sites(others)).snapped(self.sites(frame))
        return geodata.with_points(frame, self.coords[:2], self.points_of(sites))

    def points_of(self, sites: np.ndarray) -> np.ndarray:
        """Return the x and y of some results of `sites`, in the units of the model's CRS."""
        return sites[:, :2] / self.degrees_per_unit

    def _known(self, sites: np.ndarray) -> KnownSites:
        metres = np.full(3, np.nan)
        if self.crs is not None:
            # A saved model can be loaded where pyproj is not installed.
            with contextlib.suppress(ImportError):
                metres = metres_per_unit(self.crs) / [1, 1, self.height_scale]
        metres[2] = metres[2] if self.has_height else np.nan
        return KnownSites(sites, self.metric == "geographic", metres)

    @functools.cached_property
    def _known_samples(self) -> KnownSites:
        return self._known(np.asarray(self.samples))

    def _heights_of(self, geometry: pd.Series, frame: pd.DataFrame) -> np.ndarray | None:
        """Return the points' heights, if they have any and those are the third coordinate."""
        # A height can stand in for a plane's z, but not for a date or a depth beside a geometry.
        spatial = self.metric != "geographic" and not self.dated and self.geometry_column is None
        wanted = self.has_height or (spatial and any(key not in frame for key in self.coords[2:]))
        points: Any = geometry.array
        return geodata.read_points(geometry)[:, 2] if wanted and points.has_z.any() else None

    def _by_other_names(self, frame: pd.DataFrame, any_names: bool) -> Located | None:
        if not (self.from_geometry or any_names):
            return None
        frame, in_angles = with_index_coordinates(frame), self.metric == "geographic"
        pairs = names.all_named_pairs(frame.columns)
        angles = [pair for pair in pairs if names.named_geographic(pair)]
        # Covariates named x and y are in some other CRS than the geometry was.
        plane = [pair for pair in pairs if pair not in angles and not {*pair} <= {*self.covariates}]
        if not (pairs := angles + plane * any_names if in_angles else plane + angles):
            return None
        if (pair := pairs[0]) in plane:
            return Located(coordinates.read_place(frame, pair, "euclidean"), None, pair)
        own = in_angles and self.degrees_per_unit == 1
        points = coordinates.read_place(frame, pair, "geographic")
        return Located(points, None if own else LONGITUDE_LATITUDE, pair)
