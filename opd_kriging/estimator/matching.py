"""Tell which places are sampled sites, although a change of CRS or a file has moved them a hair."""

import numpy as np
from scipy.spatial import KDTree

from ..kriging import geometry

# Shares of the usual distance between sites, and of the span of a third coordinate.
_ACROSS, _ALONG_THIRD = 1e-3, 1e-7
_MOST_MEASURED = 2000


class SiteFinder:
    """Matches places to the rows of `coordinates`."""

    def __init__(self, coordinates: np.ndarray, metric: str) -> None:
        self._metric = metric
        self._origin = geometry.centre(geometry.standard_form(coordinates, metric), metric)
        sites = geometry.embed(coordinates, self._origin, metric)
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
        sites = geometry.embed(coordinates, self._origin, self._metric) / self._tolerances
        distances, rows = self._tree.query(sites, distance_upper_bound=1.0)
        return np.where(np.isfinite(distances), rows, -1)
