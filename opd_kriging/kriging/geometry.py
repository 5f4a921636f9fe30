"""Place sites in a Euclidean space near its origin, so that solvers see one kind of distance."""

import numpy as np

EARTH_RADIUS_KM = 6371.0088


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
