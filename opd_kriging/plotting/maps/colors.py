"""Choose a map's colour scale, and draw its bar."""

from typing import Any

import numpy as np
from scipy.stats import skew

from ..display import plain_log_ticks

_MOST_CLASSES = 12
_LEAST_LOG_RATIO = 3
_MOST_SAMPLES_BEYOND = 0.15
_SCALE_KEYS = ("norm", "vmin", "vmax", "clim")
# Both are light, so that outlines and samples show on them.
_NO_AND_YES = ("#deebf7", "#fc9272")


def with_scale(values: np.ndarray, style: dict[str, Any], are_amounts: bool) -> dict[str, Any]:
    """Return `style` with a norm and limits, where it does not have them."""
    values = values[np.isfinite(values)]
    if style.get("norm") is not None or "clim" in style:
        return style
    given = {key: style[key] for key in ("vmin", "vmax") if style.get(key) is not None}
    few = len(np.unique(values)) <= _MOST_CLASSES
    if len(given) == 2 and (are_amounts or (given["vmax"] > 1 and not few)):
        # Maps that are given the same limits are meant to be compared, whatever their values.
        logarithmic = 0 < _LEAST_LOG_RATIO * given["vmin"] < given["vmax"]
        return style | ({"norm": "log"} if logarithmic else {})
    if few or len(given) == 2:
        return style
    # Values that lie between 0 and 1, and that nothing else is known of, are taken for chances.
    if not are_amounts and values.min() >= 0 and values.max() <= 1:
        return style
    logarithmic = min([values.min(), *given.values()]) > 0 and _is_skewed(values)
    limits = _limits(values, logarithmic) | given
    if limits["vmin"] >= limits["vmax"]:
        return style
    return style | limits | ({"norm": "log"} if logarithmic else {})


def spanning(values: np.ndarray, samples: np.ndarray, style: dict[str, Any]) -> dict[str, Any]:
    """Return `style` with a scale for a map of y, widened if many samples would lie beyond it.

    Means of areas, bounds and smooth maps span far less than single samples do.
    """
    own, values = with_scale(values, style, True), values[np.isfinite(values)]
    if not (values.size and samples.size) or any(style.get(key) is not None for key in _SCALE_KEYS):
        return own
    low, high = own.get("vmin", values.min()), own.get("vmax", values.max())
    if np.mean((samples < low) | (samples > high)) <= _MOST_SAMPLES_BEYOND:
        return own
    ends = np.r_[low, high, np.quantile(samples, [0.01, 0.99], method="nearest")]
    return with_scale(values, style | {"vmin": ends.min(), "vmax": ends.max()}, True)


def chance_scale(style: dict[str, Any]) -> dict[str, Any]:
    """Return `style` with the colours and limits of a chance, where it does not have them."""
    return {"cmap": "YlOrRd"} | ({} if style.get("norm") else {"vmin": 0, "vmax": 1}) | style


def yes_or_no_scale(style: dict[str, Any]) -> dict[str, Any]:
    """Return `style` with one colour for False and one for True, unless it sets a scale."""
    from matplotlib import colormaps
    from matplotlib.colors import BoundaryNorm, ListedColormap

    if any(style.get(key) is not None for key in _SCALE_KEYS):
        return style
    cmap = colormaps.get_cmap(style.get("cmap") or ListedColormap(_NO_AND_YES))
    return style | {"cmap": cmap, "norm": BoundaryNorm([-0.5, 0.5, 1.5], cmap.N)}


def label_answers(colorbar: Any) -> None:
    """Write no and yes beside the colours of False and True."""
    colorbar.set_ticks([0, 1], labels=["no", "yes"])
    colorbar.minorticks_off()


def visible(values: np.ndarray, style: dict[str, Any]) -> np.ndarray:
    """Put zeros just under the start of a log scale, which would leave them blank."""
    if style.get("norm") == "log" and style.get("vmin"):
        return np.where(values <= 0, style["vmin"] / 2, values)
    return values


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
    return bool(
        high > _LEAST_LOG_RATIO * low and skew(values) > max(0.5, abs(skew(np.log(values))))
    )


def _limits(values: np.ndarray, logarithmic: bool) -> dict[str, float]:
    """Span the values, unless the last 1% at one end would take a quarter of the colours."""
    marks = np.quantile(values, [0, 0.01, 0.99, 1])
    steps = np.diff(np.log(marks) if logarithmic else marks)
    stretched = (steps > steps.sum() / 4) & (steps[1] > 0)
    return {"vmin": marks[1 if stretched[0] else 0], "vmax": marks[2 if stretched[2] else 3]}
