"""Recognise a site that reprojection or rounding has moved by a hair.

Kriging jumps at a sample: there it gives the sample back, and beside it the nugget counts in full.
"""

import functools

import numpy as np
from scipy.spatial import KDTree

from .crs import on_sphere

# In metres. A round trip through a national datum moves a point by up to a few millimetres.
_HAIR = 0.005
_METRES_PER_DEGREE = 111_195.0
# Of a coordinate's size: what rounding does, and all that is allowed in unknown units.
_ROUNDING = 1e-13
# Of the distance to the next site, so that samples a hair apart stay apart.
_SHARE_OF_GAP = 0.01


class KnownSites:
    """Some sites, with angles in degrees. `metres` are those in a unit of each axis, or NaN."""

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
