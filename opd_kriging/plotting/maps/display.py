"""Maps of any quantity."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...evaluation.unwrapping import interval_settings, unwrap
from ..display import Display
from . import quantities, sources
from .colors import add_colorbar, chance_scale, label_answers, visible, with_scale, yes_or_no_scale
from .samples import draw_samples
from .shapes import (
    draw_polygons,
    draw_sites,
    frame_map,
    middle_longitude,
    on_one_turn,
    polygon_collection,
)


class MapDisplay(Display):
    """A map with equal aspect, a colour bar and the samples.

    Sites on a regular grid are drawn as cells, and others as dots. Skewed positive values get a
    logarithmic colour scale, which ``norm="linear"`` turns off. If you give both `vmin` and
    `vmax`, they alone set the scale, so that maps can be compared: it is logarithmic if `vmin` is
    positive and under a third of `vmax`. An arrow on the colour bar means that some values lie
    beyond its end. `from_grid` and `from_areas` map the results of `predict_grid` and
    `predict_areas`.

    Parameters
    ----------
    sites : array-like of shape (n, 2)
        Where the values are.
    values : array-like of shape (n,)
        What to colour by. True and False get two colours, labelled yes and no.
    samples : array-like of shape (m, 2), optional
        Sites to mark.
    label : str, optional
        The colour bar's title.
    geographic : bool, default=False
        The sites are in degrees, so a kilometre is made equal in both directions.
    sample_values : array-like of shape (m,), optional
        Fill the samples with the colours of these values.
    sample_censoring : array-like of shape (m,), optional
        As in `censoring_`. A sample that is only a limit is an unfilled triangle.
    axis_labels : pair of str, optional
        By default the names of the columns of `sites`.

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

    _figure_size = (6.8, 6.2)
    # What `from_grid` and `from_areas` know beyond the sites.
    _shape: tuple[int, ...] = ()
    _polygons: Any = None
    _outlines: Any = None
    _are_amounts = _are_answers = False

    def __init__(
        self,
        sites: ArrayLike,
        values: ArrayLike,
        *,
        samples: ArrayLike | None = None,
        label: str | None = None,
        geographic: bool = False,
        sample_values: ArrayLike | None = None,
        sample_censoring: ArrayLike | None = None,
        axis_labels: tuple[str, str] | None = None,
    ) -> None:
        if isinstance(values, pd.Series):  # Its True and False may have gaps.
            self._are_answers = values.dtype.kind == "b"
            values = values.to_numpy(dtype=float, na_value=np.nan)
        else:
            self._are_answers = np.asarray(values).dtype.kind == "b"
        self.sites, self.values = np.asarray(sites, dtype=float), np.asarray(values, dtype=float)
        if self.values.ndim != 1 or self.sites.shape != (len(self.values), 2):
            raise ValueError(
                "A map needs sites of shape (n, 2) and values of shape (n,); got "
                f"{self.sites.shape} and {self.values.shape}. For a 3-D model, pass MapDisplay "
                "the first two coordinates of one depth."
            )
        self.samples = None if samples is None else np.asarray(samples, dtype=float)
        self.label, self.geographic = label, geographic
        self.sample_values, self.sample_censoring = (
            self._for_samples(sample_values, "sample_values"),
            self._for_samples(sample_censoring, "sample_censoring"),
        )
        names = ["lon", "lat"] if geographic else list(getattr(sites, "columns", "xy"))
        self.axis_labels = axis_labels or sources.Plane.of(None, names, None).axis_labels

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
            The sites. With a third coordinate, give one depth or date at each place.
        quantity : str or array-like, default="prediction"
            A column of `LogGaussianPredictive.to_frame`, a name such as "exceedance_50" or
            "quantile_0.9", or any value for each row. The samples are filled in if it is
            "prediction", "lower", "upper", "predictor_mean" or a quantile.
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
        sites, name = sources.sites_of(regressor, X), quantity if isinstance(quantity, str) else ""
        if isinstance(quantity, str):
            interval = interval_settings(regressor, kind, confidence_level)
            predictive, lam = (
                regressor.predict_distribution(X),
                regressor.lam if lam is None else lam,
            )
            quantity = quantities.named_values(predictive, name, lam, interval, normalize)
            label = label or quantities.title(name) + " / exp(x'β)" * normalize
        display = cls(
            sites,
            quantity,
            label=label,
            geographic=regressor.metric_ == "geographic",
            axis_labels=sources.model_axis_labels(regressor),
            **sources.samples_of(regressor, quantities.is_like_samples(name) and not normalize),
        )
        display._are_amounts = bool(name) and not (normalize or quantities.is_chance(name))
        return display.plot(ax, **display._named_scale(name, style))

    @classmethod
    def from_grid(
        cls,
        grid: Any,
        quantity: str = "prediction",
        *,
        estimator: Any = None,
        outlines: Any = None,
        label: str | None = None,
        ax: Any = None,
        **style: Any,
    ) -> Self:
        """Map a layer of a result of `predict_grid`.

        Parameters
        ----------
        grid : xarray.Dataset or DataArray
            The result, or one layer of it. Choose one depth or date first.
        quantity : str, default="prediction"
            The layer of a Dataset.
        estimator : LogGaussianOPDRegressor, or a Pipeline or search that ends in one, optional
            The fitted model, to show its samples.
        outlines : GeoDataFrame or GeoSeries, optional
            Polygons to outline, such as parcels, in any CRS.
        label, ax, **style
            As in `from_estimator`.

        Returns
        -------
        MapDisplay
        """
        layer, names, places, crs = sources.read_layer(grid, quantity)
        plane, name = sources.Plane.of(crs, names, estimator), str(layer.name or "")
        sites = np.column_stack([place.ravel() for place in places])
        values = layer.to_numpy().ravel()
        # A comparison keeps the name of its layer, which then no longer describes it.
        label = label or (None if values.dtype == bool else quantities.title(name))
        display = cls._of_result(sites, values, name, plane, estimator, label)
        display._shape = layer.shape
        if outlines is not None:
            display._outlines = sources.read_outlines(outlines, plane)
        return display.plot(ax, **display._named_scale(name, style))

    @classmethod
    def from_areas(
        cls,
        areas: Any,
        quantity: str = "prediction",
        *,
        estimator: Any = None,
        label: str | None = None,
        ax: Any = None,
        **style: Any,
    ) -> Self:
        """Map a column of a result of `predict_areas`, as polygons with outlines.

        Parameters
        ----------
        areas : GeoDataFrame
            The polygons. One whose value is NaN is left unfilled.
        quantity : str, default="prediction"
            A column of numbers, or of True and False.
        estimator : LogGaussianOPDRegressor, or a Pipeline or search that ends in one, optional
            The fitted model, to show its samples.
        label, ax, **style
            As in `from_estimator`.

        Returns
        -------
        MapDisplay
        """
        polygons = sources.read_polygons(areas, "areas")
        values, name = sources.read_column(areas, quantity), str(quantity)
        plane = sources.Plane.of(polygons.crs, ["x", "y"], estimator)
        sites = polygons.bounds.to_numpy().reshape(-1, 2, 2).mean(axis=1)
        label = label or quantities.title(name, of_areas=True)
        display = cls._of_result(sites, values, name, plane, estimator, label)
        display._polygons = polygons
        return display.plot(ax, **display._named_scale(name, style))

    @classmethod
    def _of_result(
        cls,
        sites: np.ndarray,
        values: np.ndarray | pd.Series,
        name: str,
        plane: sources.Plane,
        estimator: Any,
        label: str | None,
    ) -> Self:
        like_samples = quantities.is_like_samples(name) and values.dtype.kind != "b"
        display = cls(
            sites,
            values,
            label=label,
            geographic=plane.geographic,
            axis_labels=plane.axis_labels,
            **sources.samples_of(estimator, like_samples, plane.crs),
        )
        display._are_amounts = like_samples
        return display

    def _named_scale(self, name: str, style: dict[str, Any]) -> dict[str, Any]:
        is_chance = quantities.is_chance(name) and not self._are_answers
        return chance_scale(style) if is_chance else style

    def _for_samples(self, given: ArrayLike | None, name: str) -> np.ndarray | None:
        count = 0 if self.samples is None else len(self.samples)
        if given is not None and np.shape(given) != (count,):
            raise ValueError(
                f"{name} must have one value for each of the {count} samples; got shape "
                f"{np.shape(given)}."
            )
        return None if given is None else np.asarray(given, dtype=float)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        self._middle = middle_longitude(self.sites) if self.geographic else None
        sites, shown = self._unwrapped(self.sites), self.values
        are_amounts = self._are_amounts or self.sample_values is not None
        style = (
            yes_or_no_scale(style) if self._are_answers else with_scale(shown, style, are_amounts)
        )
        values = visible(shown, style)
        if self._polygons is None:
            self.artist_ = draw_sites(ax, sites, values, self._shape, style)
        else:
            self.artist_ = draw_polygons(ax, self._polygons, self._unwrapped, values, style)
        # Samples and outlines beyond the map do not widen it.
        ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
        if self._outlines is not None:
            lines = {"facecolors": "none", "edgecolors": "black", "linewidths": 0.7}
            ax.add_collection(polygon_collection(self._outlines, self._unwrapped, **lines))
        if self.samples is not None:
            marks = self._unwrapped(self.samples), self.sample_values, self.sample_censoring
            shown = np.r_[shown, draw_samples(ax, self.artist_, *marks)]
        frame_map(ax, self.geographic, self.axis_labels)
        self.colorbar_ = add_colorbar(ax, self.artist_, shown, self.label)
        if self._are_answers:
            label_answers(self.colorbar_)

    def _unwrapped(self, sites: np.ndarray) -> np.ndarray:
        return sites if self._middle is None else on_one_turn(sites, self._middle)
