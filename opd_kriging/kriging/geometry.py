"""Place sites in a Euclidean space near its origin, so that solvers see one kind of distance.

Longitudes and latitudes become points in space, so that distances are chords and every covariance
stays valid on the sphere.
"""

import numpy as np
from scipy.spatial import KDTree

EARTH_RADIUS_KM = 6371.0088
# Shares of the usual distance between sites, and of the span of a third coordinate.
_ACROSS, _ALONG_THIRD = 1e-3, 1e-7
_MOST_MEASURED = 2000


def standard_form(coordinates: np.ndarray, metric: str) -> np.ndarray:
    """Return coordinates in which one place has one spelling."""
    if metric != "geographic":
        return coordinates
    # Rounding to a hundredth of a millimetre makes 350.1 and −9.9 the same number.
    longitude, latitude = np.round(coordinates.T[:2] * 1e10)
    longitude = np.where(np.abs(latitude) == 90e10, 0, (longitude + 180e10) % 360e10 - 180e10)
    return np.column_stack([longitude / 1e10, latitude / 1e10, coordinates[:, 2:]])


def centre(coordinates: np.ndarray, metric: str) -> np.ndarray:
    """Return the middle of a survey."""
    middle = (coordinates.min(axis=0) + coordinates.max(axis=0)) / 2
    if metric != "geographic":
        return middle
    longitude, latitude = np.radians(coordinates.T[:2])
    mean = (np.cos(latitude) * np.exp(1j * longitude)).mean()
    middle[:2] = np.degrees([np.angle(mean), np.arctan2(np.sin(latitude).mean(), abs(mean))])
    return middle


def embed(coordinates: np.ndarray, origin: np.ndarray, metric: str) -> np.ndarray:
    """Return sites relative to `origin`: for longitude and latitude, km east, north and up.

    A third coordinate stays in its own units, and comes last.
    """
    if metric != "geographic":
        return coordinates - origin
    longitude, latitude = np.radians(standard_form(coordinates, metric).T[:2])
    turn, tilt = longitude - np.radians(origin[0]), np.radians(origin[1])
    outward, poleward = np.cos(latitude) * np.cos(turn), np.sin(latitude)
    east = np.cos(latitude) * np.sin(turn)
    north = np.cos(tilt) * poleward - np.sin(tilt) * outward
    up = np.sin(tilt) * poleward + np.cos(tilt) * outward - 1
    return np.hstack(
        [EARTH_RADIUS_KM * np.column_stack([east, north, up]), coordinates[:, 2:] - origin[2:]]
    )


def along_axes(sites: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Return `sites @ axes.T`, rounded alike in any batch so that equal sites stay equal."""
    result = sites[:, :1] * axes[:, 0]
    for column in range(1, sites.shape[1]):
        result += sites[:, column, None] * axes[:, column]
    return result


def diagonal(sites: np.ndarray) -> float:
    """Return the length of the bounding box's diagonal."""
    return float(np.linalg.norm(np.ptp(sites, axis=0)))


class SiteFinder:
    """Matches places to the rows of `coordinates`."""

    def __init__(self, coordinates: np.ndarray, metric: str) -> None:
        self._metric = metric
        self._origin = centre(standard_form(coordinates, metric), metric)
        sites = embed(coordinates, self._origin, metric)
        layered = coordinates.shape[1] == 3
        places = np.unique(sites[:, :-1] if layered else sites, axis=0)
        spacing = 1e-6  # A lone borehole or station gives no scale.
        if len(places) > 1:
            some = places[:: len(places) // _MOST_MEASURED + 1]
            spacing = float(np.median(KDTree(places).query(some, [2])[0]))
        self._tolerances = np.full(sites.shape[1], _ACROSS * spacing)
        if layered:
            self._tolerances[-1] = _ALONG_THIRD * (np.ptp(sites[:, -1]) or 1.0)
        self._tree = KDTree(sites / self._tolerances)

    def rows(self, coordinates: np.ndarray) -> np.ndarray:
        """Return a row that is at each place, or −1 if there is none."""
        sites = embed(coordinates, self._origin, self._metric) / self._tolerances
        distances, rows = self._tree.query(sites, distance_upper_bound=1.0)
        return np.where(np.isfinite(distances), rows, -1)
