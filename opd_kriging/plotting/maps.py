"""Maps of any quantity."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..evaluation.unwrapping import interval_settings, unwrap
from .display import Display

_INTERVAL_COLUMNS = ("lower", "upper", "width")


class MapDisplay(Display):
    """A map with equal aspect, a colour bar and the samples.

    Sites on a regular grid are drawn as cells, and others as dots.

    Parameters
    ----------
    sites : array-like of shape (n, 2)
        Where the values are.
    values : array-like of shape (n,)
        What to colour by.
    samples : array-like of shape (m, 2), optional
        Sites to mark.
    label : str, optional
        The colour bar's title.
    geographic : bool, default=False
        The sites are in degrees, so a kilometre is made equal in both directions.

    Examples
    --------
    >>> from opd_kriging import LogGaussianOPDRegressor
    >>> from opd_kriging.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> model = LogGaussianOPDRegressor().fit(meuse.data, meuse.target)
    >>> risk = model.predict_distribution(meuse.grid).exceedance(500)
    >>> MapDisplay.from_estimator(model, meuse.grid, risk, label="P(zinc > 500)").values.shape
    (3103,)
    """

    def __init__(
        self,
        sites: ArrayLike,
        values: ArrayLike,
        *,
        samples: ArrayLike | None = None,
        label: str | None = None,
        geographic: bool = False,
    ) -> None:
        self.sites, self.values = np.asarray(sites, dtype=float), np.asarray(values, dtype=float)
        if self.values.ndim != 1 or self.sites.shape != (len(self.values), 2):
            raise ValueError(
                "A map needs sites of shape (n, 2) and values of shape (n,); got "
                f"{self.sites.shape} and {self.values.shape}. For a 3-D model, pass MapDisplay "
                "the first two coordinates of one depth."
            )
        self.samples = None if samples is None else np.asarray(samples, dtype=float)
        self.label, self.geographic = label, geographic

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        quantity: str | ArrayLike = "prediction",
        *,
        lam: ArrayLike | None = None,
        kind: str | None = None,
        confidence_level: float | None = None,
        normalize: bool = False,
        label: str | None = None,
        ax: Any = None,
        **style: Any,
    ) -> Self:
        """Map a quantity at the rows of X.

        Parameters
        ----------
        estimator : LogGaussianOPDRegressor, or a Pipeline or search that ends in one
            It must be fitted.
        X : DataFrame, GeoDataFrame or array
            The sites.
        quantity : str or array-like, default="prediction"
            A column of `LogGaussianPredictive.to_frame`, or any value for each row.
        lam, kind, confidence_level
            By default the estimator's own.
        normalize : bool, default=False
            Divide a named quantity by exp(x'β).
        label : str, optional
            The colour bar's title.
        ax : matplotlib Axes, optional
            By default a new figure.
        **style
            Passed to `pcolormesh` or `scatter`: `cmap`, `norm`, `vmin` and so on.

        Returns
        -------
        MapDisplay
        """
        regressor, X = unwrap(estimator, X)
        if isinstance(quantity, str):
            kind, level = interval_settings(regressor, kind, confidence_level)
            table = regressor.predict_distribution(X).to_frame(
                regressor.lam if lam is None else lam,
                kind if quantity in _INTERVAL_COLUMNS else None,
                level,
                normalize=normalize,
            )
            if quantity not in table:
                names = (*table, *_INTERVAL_COLUMNS)
                raise ValueError(f"quantity must be an array or one of {names}; got {quantity!r}.")
            label = label or quantity + " / exp(x'β)" * normalize
            quantity = table[quantity].to_numpy()
        geographic = regressor.metric_ == "geographic"
        sites, samples = regressor.get_sites(X), regressor.sites_
        display = cls(sites, quantity, samples=samples, label=label, geographic=geographic)
        return display.plot(ax, **style)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        sites = self._unwrapped(self.sites)
        if cells := _as_cells(sites, self.values):
            self.artist_ = ax.pcolormesh(*cells, **{"rasterized": True} | style)
        else:
            size = float(np.clip(30_000 / len(sites), 1, 40))
            self.artist_ = ax.scatter(
                *sites.T, c=self.values, **{"s": size, "linewidths": 0} | style
            )
        if self.samples is not None:
            ax.set(
                xlim=ax.get_xlim(), ylim=ax.get_ylim()
            )  # Samples beyond the map do not widen it.
            size = float(np.clip(3000 / len(self.samples), 0.05, 9))
            marks = {"facecolors": "white", "edgecolors": "black", "linewidths": size / 20}
            ax.scatter(*self._unwrapped(self.samples).T, s=size, label="samples", **marks)
        ax.set_aspect(1 / np.cos(np.radians(sites[:, 1].mean())) if self.geographic else "equal")
        ax.ticklabel_format(useOffset=False, style="plain")
        ax.locator_params(axis="x", nbins=4)
        beside = ax.inset_axes([1.03, 0, 0.04, 1])  # As tall as the map, whatever its aspect.
        self.colorbar_ = ax.figure.colorbar(self.artist_, cax=beside, label=self.label)

    def _unwrapped(self, sites: np.ndarray) -> np.ndarray:
        """Put longitudes on the turn of the circle that the mapped sites are centred on."""
        if not self.geographic:
            return sites
        longitudes = self.sites[:, 0]
        middle = (longitudes.min() + longitudes.max()) / 2
        if np.ptp((longitudes - middle) % 360) < np.ptp(longitudes) / 2:
            middle += 180
        return np.column_stack(
            [sites[:, 0] + 360 * np.round((middle - sites[:, 0]) / 360), sites[:, 1]]
        )


def _as_cells(sites: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, ...] | None:
    """Return the centres and the image of a regular grid, or None if the sites are not one."""
    centres, indices = [], []
    for column in sites.T:
        steps = np.diff(np.unique(column))
        if not steps.size or np.ptp(column) / steps.min() > 20 * len(sites):
            return None
        count = round(np.ptp(column) / steps.min())
        position = (column - column.min()) * count / np.ptp(column)
        if np.abs(position - position.round()).max() > 0.02:
            return None
        centres.append(np.linspace(column.min(), column.max(), count + 1))
        indices.append(position.round().astype(int))
    if len(centres[0]) * len(centres[1]) > 20 * len(sites):
        return None
    image = np.full((len(centres[1]), len(centres[0])), np.nan)
    image[indices[1], indices[0]] = values
    return *centres, image
