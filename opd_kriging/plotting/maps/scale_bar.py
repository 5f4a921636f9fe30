"""Choose the length of a map's scale bar."""

import re
from typing import Any

import numpy as np

from ...estimator.notebook_view import length_unit
from ...inputs.places import crs as systems

_SHARE_OF_WIDTH = 0.3
# A file's row of units can hold anything under its coordinates, such as the name of a datum.
_LENGTH = re.compile(r"[kcm]?m|(kilo)?met(re|er)s?|ft|feet|mi|miles?", re.IGNORECASE)
_KILOMETRES_PER_DEGREE = 111.195
# A bar is corrected for a stretch of over 1%, and says where it holds if that varies by 5%.
_LEAST_STRETCH, _MOST_VARIATION = 0.01, 0.05


def add_scale_bar(ax: Any, geographic: bool, crs: Any, unit: str | None) -> Any:
    """Draw a bar of a round length on the ground, or return None if the unit is not known."""
    from .artists import ScaleBar

    south, north = ax.get_ylim()
    heights = np.linspace(south, north, 3)
    if geographic:
        unit, stretches = "km", _KILOMETRES_PER_DEGREE * np.cos(np.radians(heights.clip(-90, 90)))
    elif crs is not None and not systems.is_geographic(crs):
        unit, stretches = length_unit(crs), _ground_per_unit(crs, np.mean(ax.get_xlim()), heights)
    elif crs is None and unit and _LENGTH.fullmatch(unit):
        stretches = np.ones(3)
    else:
        return None
    longest = _SHARE_OF_WIDTH * np.ptp(ax.get_xlim()) * stretches[1]
    if not longest > 0:
        return None
    length = round_down(longest)
    words = f"{length:,g} {unit}"
    if unit == "m" and length >= 1000:
        words = f"{length / 1000:,g} km"
    elif unit == "km" and length < 1:
        words = f"{length * 1000:,g} m"
    words += " at centre" * bool(np.ptp(stretches) > _MOST_VARIATION * stretches[1])
    return ax.add_artist(ScaleBar(ax, length / stretches[1], words))


def round_down(number: float) -> float:
    """Return the largest of 1, 2 and 5 times a power of ten that is at most `number`."""
    power = 10.0 ** np.floor(np.log10(number))
    return float(power * max(step for step in (0.5, 1, 2, 5) if step * power <= number))


def _ground_per_unit(crs: Any, x: Any, heights: np.ndarray) -> np.ndarray:
    """Return how a projection stretches x. A metre of Web Mercator at 60° is half a real one."""
    crs = systems.as_crs(crs)
    if not crs.is_projected:  # A site's own grid.
        return np.ones(3)
    starts, ends = (
        systems.to_degrees(
            systems.transform_points([(east, y) for y in heights], crs, crs.geodetic_crs),
            crs.geodetic_crs,
        )
        for east in (x, x + 1)
    )
    metres = crs.get_geod().inv(*starts.T, *ends.T)[2]
    stretches = np.asarray(metres) / crs.axis_info[0].unit_conversion_factor
    stretches = np.where(np.isfinite(stretches), stretches, 0)
    return np.ones(3) if np.abs(stretches - 1).max() < _LEAST_STRETCH else stretches
