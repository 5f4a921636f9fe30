"""Choose a map's colour scale, and draw its bar."""

from typing import Any

import numpy as np
from scipy.stats import skew

from ..display import plain_log_ticks

_MOST_CLASSES = 12


def with_scale(values: np.ndarray, style: dict[str, Any], are_amounts: bool) -> dict[str, Any]:
    """Return `style` with a norm and limits, where it does not have them."""
    values = values[np.isfinite(values)]
    if style.get("norm") is not None or "clim" in style or len(np.unique(values)) <= _MOST_CLASSES:
        return style
    given = {key: style[key] for key in ("vmin", "vmax") if style.get(key) is not None}
    # Values that lie between 0 and 1, and that nothing else is known of, are taken for chances.
    if not are_amounts and values.min() >= 0 and values.max() <= 1:
        return style
    logarithmic = min([values.min(), *given.values()]) > 0 and _is_skewed(values)
    limits = _limits(values, logarithmic) | given
    if limits["vmin"] >= limits["vmax"]:
        return style
    return style | limits | ({"norm": "log"} if logarithmic else {})


def add_colorbar(ax: Any, artist: Any, shown: np.ndarray, label: str | None) -> Any:
    """Draw the bar, with an arrow at each end that some of the `shown` values lie beyond."""
    from matplotlib.colors import LogNorm

    norm, options = artist.norm, {}
    if getattr(norm, "extend", "neither") == "neither" and norm.scaled():
        slack = 1e-9 * np.abs([norm.vmin, norm.vmax])
        under, over = (shown < norm.vmin - slack[0]).any(), (shown > norm.vmax + slack[1]).any()
        options["extend"] = ("neither", "min", "max", "both")[int(under) + 2 * int(over)]
    beside = ax.inset_axes([1.03, 0, 0.04, 1])  # As tall as the map, whatever its aspect.
    colorbar = ax.figure.colorbar(artist, cax=beside, label=label, **options)
    if isinstance(norm, LogNorm):
        plain_log_ticks(beside.yaxis, *artist.get_clim())
    return colorbar


def _is_skewed(values: np.ndarray) -> bool:
    low, high = np.quantile(values, [0.01, 0.99])
    return bool(high > 3 * low and skew(values) > max(0.5, abs(skew(np.log(values)))))


def _limits(values: np.ndarray, logarithmic: bool) -> dict[str, float]:
    """Span the values, unless the last 1% at one end would take a quarter of the colours."""
    marks = np.quantile(values, [0, 0.01, 0.99, 1])
    steps = np.diff(np.log(marks) if logarithmic else marks)
    stretched = (steps > steps.sum() / 4) & (steps[1] > 0)
    return {"vmin": marks[1 if stretched[0] else 0], "vmax": marks[2 if stretched[2] else 3]}
