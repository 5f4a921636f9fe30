"""The semivariogram and its fit."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone

from ..estimator.display import distance_unit
from ..estimator.regressor import model_of
from ..evaluation.unwrapping import unwrap
from .display import Display, legend_below, panels
from .labels import as_written

_COMPASS = {0: "north–south", 45: "north-east", 90: "east–west", 135: "south-east"}
_COUNT_POINTS = 7
_PANEL = (4.6, 3.5)


class VariogramDisplay(Display):
    """The residuals' semivariogram, with the pairs in each bin and the fitted model.

    A sum of covariances also shows its parts. Each direction gets a panel, and `axes_` holds them.
    `ax` may be an Axes for each direction, or one Axes for them all to share.

    Parameters
    ----------
    variogram : DataFrame
        As in `variogram_`. One with an azimuth column is drawn by direction.
    covariance : covariance object
        The fitted model.

    Examples
    --------
    >>> from opd_kriging import LogGaussianOPDRegressor
    >>> from opd_kriging.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> model = LogGaussianOPDRegressor().fit(meuse.data, meuse.target)
    >>> VariogramDisplay.from_estimator(model).ax_.get_xlabel()
    'Distance (m)'
    """

    _unit: str | None = None
    _third, _scale = "the third coordinate", "log"

    def __init__(self, variogram: pd.DataFrame, covariance: Any) -> None:
        self.variogram, self.covariance = variogram, covariance

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, ax: Any = None, directional: bool = False, **style: Any
    ) -> Self:
        """Draw the semivariogram of a fitted estimator, Pipeline or search.

        With ``directional=True`` any model gets a panel for each of four directions, and a single
        `ax` is split to make them. Other keywords style the fitted curve.
        """
        regressor = unwrap(estimator)[0]
        display = cls(regressor.get_variogram(directional), regressor.covariance_)
        display._unit = distance_unit(model_of(regressor))
        if isinstance(third := regressor.coords_[-1], str):
            display._third = third + " (days)" * model_of(regressor).layout.dated
        if regressor.warping_ is not None and not np.array_equal(*regressor.warping_.T):
            display._scale = "warped"
        if directional and ax is not None:
            ax = panels(ax, len(display._sectors()), _PANEL)
        return display.plot(ax, **style)

    def _sectors(self) -> list[tuple[Any, pd.DataFrame]]:
        if "azimuth" not in self.variogram:
            return [(None, self.variogram)]
        # With a NaN key, pandas 2.2 can iterate over the groups but fails to count them.
        return list(iter(self.variogram.groupby("azimuth", dropna=False)))

    def _place(self, ax: Any) -> Any:
        count = len(self._sectors())
        if np.ndim(ax) or (ax is None and count > 1):
            self.axes_ = panels(ax, count, _PANEL)
            super()._place(self.axes_[0])
        else:
            self.axes_ = np.array([super()._place(ax)])
        return self.axes_

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        sectors = self._sectors()
        if len(ax) < len(sectors):
            self._draw_together(ax[0], style)
        else:
            for panel, (azimuth, bins) in zip(ax, sectors, strict=True):
                self._draw_sector(panel, azimuth, bins, style)
            legend_below(ax[-1], title="Numbers count pairs")
        highest = max(panel.dataLim.y1 for panel in ax)
        for panel in ax:
            panel.set(xlim=(0, None), ylim=(0, 1.15 * (highest or 1)))
            as_written(panel.xaxis.label)
            panel.set_ylabel(f"Semivariance of {self._scale} residuals")
        if len(ax) == len(sectors):
            for panel, (azimuth, bins) in zip(ax, sectors, strict=True):
                _write_counts(panel, bins, self._fitted(bins["distance"].to_numpy(), azimuth))

    def _draw_sector(
        self, ax: Any, azimuth: Any, bins: pd.DataFrame, style: dict[str, Any]
    ) -> None:
        vertical = azimuth is not None and np.isnan(azimuth)
        table, parts = self.variogram, self._parts()
        # Horizontal panels have one scale, so that their ranges can be compared by eye.
        alike = bins if azimuth is None or vertical else table[table["azimuth"].notna()]
        lags = np.linspace(0, 1.03 * alike["distance"].max(), 300)[1:]
        name = "Fitted sum, with nugget" if parts else f"{type(self.covariance).__name__} fit"
        curve = ax.plot(lags, self._fitted(lags, azimuth), **{"label": name} | style)[0]
        ax.plot(bins["distance"], bins["semivariance"], "o", color=curve.get_color(), markersize=5)
        for number, part in enumerate(parts, start=1):
            label = f"Part {number}: {type(part).__name__}"
            look = {"linestyle": "--", "linewidth": 1, "color": f"C{number}", "label": label}
            ax.plot(lags, self._of_part(part, lags, azimuth), **look)
        first = (parts or [self.covariance])[0]
        rescaled = azimuth is None and (first.minor_ratio, first.vertical_ratio) != (1, 1)
        ax.set_xlabel(self._distance(" along the major axis" * rescaled))
        if vertical:
            ax.set(title="Vertical or in time", xlabel=f"Difference in {self._third}")
        elif azimuth is not None:
            ax.set_title(
                f"{azimuth:g}°" + (f", {_COMPASS[azimuth]}" if azimuth in _COMPASS else "")
            )

    def _draw_together(self, ax: Any, style: dict[str, Any]) -> None:
        table = self.variogram
        for azimuth, bins in self._sectors():
            lags, stretch = np.linspace(0, 1.03 * bins["distance"].max(), 300)[1:], 1.0
            label = f"{azimuth:g}°"
            if np.isnan(azimuth):
                stretch = float(f"{table['distance'].max() / lags[-1]:.1g}")
                label = f"vertical, distance × {stretch:g}"
            curve = ax.plot(stretch * lags, self._fitted(lags, azimuth), label=label, **style)[0]
            areas = 4 + 45 * bins["n_pairs"] / table["n_pairs"].max()
            ax.scatter(
                stretch * bins["distance"], bins["semivariance"], areas, color=curve.get_color()
            )
        ax.set_xlabel(self._distance(""))
        legend_below(ax, title="Larger dots have more pairs", ncols=4)

    def _distance(self, along: str) -> str:
        return f"Distance{along}" + (f" ({self._unit})" if self._unit else "")

    def _parts(self) -> list[Any]:
        return list(getattr(self.covariance, "parts", []))

    def _fitted(self, lags: np.ndarray, azimuth: Any) -> np.ndarray:
        model = self.covariance
        if azimuth is None or not np.isnan(azimuth):
            return model.semivariance(lags, azimuth)
        nugget = sum(item.nugget or 0 for item in (model, *self._parts()))
        rises = [self._of_part(part, lags, azimuth) for part in self._parts() or [model]]
        return nugget + np.sum(rises, axis=0)

    def _of_part(self, part: Any, lags: np.ndarray, azimuth: Any) -> np.ndarray:
        part = clone(part).set_params(nugget=0)
        if azimuth is None:
            azimuth = self._parts()[0].azimuth
        if np.isnan(azimuth):
            return part.semivariance(lags / part.vertical_ratio)
        return part.semivariance(lags, azimuth)


def _write_counts(ax: Any, bins: pd.DataFrame, fitted: np.ndarray) -> None:
    """Write each bin's number of pairs on its side away from the curve, if there is room."""
    points = bins[["distance", "semivariance"]].to_numpy()
    places = ax.transData.transform(points) * 72 / ax.figure.dpi
    lifts = np.where(points[:, 1] >= fitted, 9, -10)
    floor = ax.transData.transform([0, 0])[1] * 72 / ax.figure.dpi
    lifts[places[:, 1] + lifts - _COUNT_POINTS / 2 < floor] = 12  # Not across the axis.
    places[:, 1] += lifts
    written: list[tuple[float, float]] = []
    for count, point, (x, y), lift in zip(bins["n_pairs"], points, places, lifts, strict=True):
        text = f"{count:.0f}" if count < 1e4 else f"{count / 1e3:.0f}k"
        half = 0.36 * _COUNT_POINTS * len(text)
        if all(
            x - half > right or abs(y - level) > 1.4 * _COUNT_POINTS for right, level in written
        ):
            look = {"fontsize": _COUNT_POINTS, "ha": "center", "va": "center", "color": "0.35"}
            ax.annotate(text, point, (0, lift), textcoords="offset points", **look)
            written.append((x + half, y))
