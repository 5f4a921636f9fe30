"""The semivariogram and its fit."""

from typing import Any, Self

import numpy as np
import pandas as pd

from ..evaluation.unwrapping import unwrap
from .display import Display


class VariogramDisplay(Display):
    """The residuals' semivariogram, with the pairs in each bin and the fitted model.

    Parameters
    ----------
    variogram : DataFrame
        As in `variogram_`. One with an azimuth column gets a curve for each direction.
    covariance : covariance object
        The fitted model.

    Examples
    --------
    >>> from opd_kriging import LogGaussianOPDRegressor
    >>> from opd_kriging.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> model = LogGaussianOPDRegressor().fit(meuse.data, meuse.target)
    >>> VariogramDisplay.from_estimator(model).ax_.get_xlabel()
    'Distance'
    """

    def __init__(self, variogram: pd.DataFrame, covariance: Any) -> None:
        self.variogram, self.covariance = variogram, covariance

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None, **style: Any) -> Self:
        """Draw the semivariogram of a fitted estimator, Pipeline or search."""
        regressor = unwrap(estimator)[0]
        display = cls(regressor.variogram_, regressor.covariance_).plot(ax, **style)
        if regressor.metric_ == "geographic":
            display.ax_.set_xlabel(f"{display.ax_.get_xlabel()} (km)")
        return display

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        table, model = self.variogram, self.covariance
        directional = "azimuth" in table
        sectors: Any = table.groupby("azimuth", dropna=False) if directional else [(None, table)]
        for azimuth, bins in sectors:
            stretch = 1
            lags = np.linspace(0, 1.03 * bins["distance"].max(), 300)[1:]
            if azimuth is None:
                label, fitted = f"{type(model).__name__} fit", model.semivariance(lags)
            elif np.isnan(azimuth):
                stretch = max(round(table["distance"].max() / lags[-1]), 1)
                label = f"vertical, distance × {stretch}"
                fitted = model.semivariance(lags / model.vertical_ratio)
            else:
                label, fitted = f"{azimuth:g}°", model.semivariance(lags, azimuth)
            colour = ax.plot(stretch * lags, fitted, label=label, **style)[0].get_color()
            bins = bins.assign(distance=stretch * bins["distance"])
            ax.plot(bins["distance"], bins["semivariance"], "o", color=colour, markersize=5)
            for count, *point in bins[["n_pairs", "distance", "semivariance"]].to_numpy():
                text = {"fontsize": 6 if directional else 7, "ha": "center", "color": colour}
                ax.annotate(
                    f"{count:.0f}" if count < 1e4 else f"{count / 1e3:.0f}k",
                    point,
                    (0, 5),
                    textcoords="offset points",
                    **text,
                )
        rescaled = not directional and (model.minor_ratio, model.vertical_ratio) != (1, 1)
        ax.set(
            xlabel="Distance" + " along the major axis" * rescaled,
            ylabel="Semivariance of log residuals",
        )
        ax.set(xlim=(0, None), ylim=(0, 1.05 * ax.get_ylim()[1]))
        ax.legend(
            title="Numbers count pairs",
            title_fontsize="small",
            fontsize="small",
            ncols=1 + directional,
        )
