"""Maps of any quantity."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...decision import arguments
from ...estimator.display import distance_unit
from ...estimator.regressor import distribution_at, model_of
from ...evaluation.unwrapping import interval_settings, unwrap
from ..display import Display, legend_below
from ..labels import Analyte, as_written, exact
from . import colors, quantities, sources
from .annotations import (
    add_scale_bar,
    draw_samples,
    kinds_of,
    make_room,
    read_names,
    within_reach,
    write_names,
)
from .shapes import (
    clip_to,
    draw_contour,
    draw_polygons,
    draw_sites,
    frame_map,
    middle_longitude,
    on_one_turn,
    polygon_collection,
)

# The colours of a contour, which stand out from those of the two default scales.
_ON_VALUES, _ON_CHANCES = "#e8112d", "#08519c"


class MapDisplay(Display):
    """A map with equal aspect, a colour bar and the samples.

    Sites on a regular grid are drawn as cells, and others as dots. Skewed positive values get a
    logarithmic colour scale, which ``norm="linear"`` turns off. If you give both `vmin` and
    `vmax`, they alone set the scale, so that maps can be compared: it is logarithmic if `vmin` is
    positive and under a third of `vmax`. An arrow on the colour bar means that some values lie
    beyond its end. `from_grid` and `from_areas` map the results of `predict_grid` and
    `predict_areas`. Where the unit of the coordinates is known there is a scale bar, `scale_bar_`.
    It and the legend lie under the map.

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
    threshold : float, optional
        Draw the line at which cells cross this value, as `contour_`, and mark the samples that
        are over it as diamonds.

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
    # What the class methods know beyond the sites.
    _shape: tuple[int, ...] = ()
    _polygons: Any = None
    _outlines: Any = None
    _names: list[str] | None = None
    _crs: Any = None
    _distance_unit: str | None = None
    _measurements: np.ndarray | None = None
    _quantity = ""
    _are_amounts = _are_answers = _label_is_ours = _is_clipped = False
    _is_like_y = True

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
        threshold: float | None = None,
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
        if threshold is not None:
            threshold = arguments.single(arguments.finite(threshold, "threshold"), "threshold")
        self.threshold = threshold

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
        threshold: float | None = None,
        outlines: Any = None,
        names: Any = None,
        bounds: ArrayLike | None = None,
        spacing: ArrayLike | None = None,
        crs: Any = None,
        where: Any = None,
        at: Any = None,
        clip: bool = False,
        **style: Any,
    ) -> Self:
        """Map a quantity at the rows of X.

        Parameters
        ----------
        estimator : LogGaussianOPDRegressor, or a Pipeline or search that ends in one
            It must be fitted.
        X : DataFrame, GeoDataFrame, array, xarray.Dataset or None
            The sites or a grid, or None with `bounds`. With a third coordinate, give one depth or
            date at each place.
        quantity : str or array-like, default="prediction"
            A column of `LogGaussianPredictive.to_frame`, a name such as "exceedance_50" or
            "quantile_0.9", or any value for each row. The samples are filled in if it is
            "prediction", "lower", "upper", "predictor_mean" or a quantile.
        lam, kind, confidence_level
            By default the estimator's own.
        normalize : bool, default=False
            Divide a named quantity by exp(x'β).
        label : str, optional
            The colour bar's title. By default it is made from `y_name_` and `y_unit_`.
        ax : matplotlib Axes, optional
            By default a new figure.
        threshold : float, optional
            A value of y. The samples show whether they are over it, and a map of y or of your own
            values gets a contour at it. A quantity such as "exceedance_50" brings its own
            threshold, and its contour is at a chance of one half.
        outlines : GeoDataFrame or GeoSeries, optional
            Polygons to outline, such as parcels, in any CRS.
        names : bool, str or array-like, optional
            What to write on the polygons: a column, or a name for each. True takes an index of
            text, else a column that names them, else the index. By default up to 60
            polygons are named so, unless they are only numbered from 0. A name that would overlap
            another is left out.
        bounds, spacing, crs, where, at
            As in `predict_grid`.
        clip : bool, default=False
            Show only the ground inside `outlines`, and fit the frame to it.
        **style
            Passed to `pcolormesh` or `scatter`: `cmap`, `norm`, `vmin` and so on.

        Returns
        -------
        MapDisplay
        """
        X = sources.read_cells(estimator, X, bounds, spacing, crs, where, at)
        regressor, X = unwrap(estimator, X)
        sites, name = sources.sites_of(regressor, X), quantity if isinstance(quantity, str) else ""
        if isinstance(quantity, str):
            interval = interval_settings(regressor, kind, confidence_level)
            predictive = distribution_at(regressor, X, regressor.lam if lam is None else lam)
            lam = regressor.lam if lam is None else lam
            quantity = quantities.named_values(predictive, name, lam, interval, normalize)
        analyte = Analyte.of(regressor)
        words = quantities.title(name, analyte)
        if normalize and name:
            words = quantities.title(name, analyte._replace(unit=None)) + " / exp(x'β)"
        geographic, labels = regressor.metric_ == "geographic", sources.model_axis_labels(regressor)
        plane = sources.Plane(None if geographic else regressor.crs_, geographic, labels)
        display = cls._of(sites, quantity, name, plane, regressor, threshold, normalize)
        display._are_amounts = bool(name) and not (normalize or quantities.is_chance(name))
        return display._outlined(outlines, names, clip)._finish(label, words, ax, style)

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
        threshold: float | None = None,
        names: Any = None,
        clip: bool = False,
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
            The fitted model, for its samples.
        outlines, label, ax, threshold, names, clip, **style
            As in `from_estimator`.

        Returns
        -------
        MapDisplay
        """
        layer, axes, places, crs = sources.read_layer(grid, quantity)
        plane, name = sources.Plane.of(crs, axes, estimator), str(layer.name or "")
        sites = np.column_stack([place.ravel() for place in places])
        display = cls._of(sites, layer.to_numpy().ravel(), name, plane, estimator, threshold)
        display._shape = layer.shape
        # A comparison keeps the name of its layer, which then no longer describes it.
        words = "" if display._are_answers else quantities.title(name, Analyte.of(estimator, grid))
        return display._outlined(outlines, names, clip)._finish(label, words, ax, style)

    @classmethod
    def from_areas(
        cls,
        areas: Any,
        quantity: str = "prediction",
        *,
        estimator: Any = None,
        label: str | None = None,
        ax: Any = None,
        threshold: float | None = None,
        names: Any = None,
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
            The fitted model, for its samples.
        label, ax, threshold, names, **style
            As in `from_estimator`.

        Returns
        -------
        MapDisplay
        """
        polygons = sources.read_polygons(areas, "areas")
        values, name = sources.read_column(areas, quantity), str(quantity)
        plane = sources.Plane.of(polygons.crs, ["x", "y"], estimator)
        sites = polygons.bounds.to_numpy().reshape(-1, 2, 2).mean(axis=1)
        display = cls._of(sites, values, name, plane, estimator, threshold)
        display._polygons, display._names = polygons, read_names(areas, names)
        words = quantities.title(name, Analyte.of(estimator, areas), of_areas=True)
        return display._finish(label, words, ax, style)

    @classmethod
    def _of(
        cls,
        sites: np.ndarray,
        values: Any,
        name: str,
        plane: sources.Plane,
        estimator: Any,
        threshold: float | None,
        normalized: bool = False,
    ) -> Self:
        like_samples = quantities.is_like_samples(name) and not normalized
        display = cls(
            sites,
            values,
            geographic=plane.geographic,
            axis_labels=plane.axis_labels,
            threshold=quantities.threshold_in(name) if threshold is None else threshold,
            **sources.samples_of(estimator, like_samples, plane.crs),
        )
        if display._are_answers:
            display.sample_values, like_samples = None, False
        display._quantity, display._are_amounts, display._crs = name, like_samples, plane.crs
        display._is_like_y = like_samples or not quantities.is_known(name)
        if estimator is not None:
            regressor = unwrap(estimator)[0]
            display._measurements = regressor.y_train_
            display._distance_unit = distance_unit(model_of(regressor))
        return display

    def _outlined(self, outlines: Any, names: Any, clip: bool) -> Self:
        if clip and outlines is None:
            raise ValueError("clip=True needs outlines, the polygons to clip the map to.")
        self._is_clipped = bool(clip)
        if outlines is not None:
            plane = sources.Plane(self._crs, self.geographic, self.axis_labels)
            self._outlines = sources.read_outlines(outlines, plane)
            self._names = read_names(outlines, names)
            if self._crs is None:  # They are drawn as they are, so the map is in their CRS.
                self._crs = self._outlines.crs
        return self

    def _finish(self, label: str | None, words: str, ax: Any, style: dict[str, Any]) -> Self:
        self.label, self._label_is_ours = words or None if label is None else label, label is None
        return self.plot(ax, **colors.chance_scale(style) if self._is_chance() else style)

    def _is_chance(self) -> bool:
        return quantities.is_chance(self._quantity) and not self._are_answers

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
        samples = None if self.samples is None else self._unwrapped(self.samples)
        style = self._scale(samples, style)
        values, shown = colors.visible(self.values, style), self.values
        key: list[Any] = []
        if self._polygons is None:
            self.artist_ = draw_sites(ax, self._unwrapped(self.sites), values, self._shape, style)
        else:
            self.artist_ = draw_polygons(ax, self._polygons, self._unwrapped, values, style)
        # Outlines and distant samples do not widen the map.
        ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
        if self._outlines is not None:
            width = float(np.clip(2 / np.sqrt(len(self._outlines) + 1), 0.25, 0.7))
            lines = {"facecolors": "none", "edgecolors": "black", "linewidths": width}
            drawn = ax.add_collection(polygon_collection(self._outlines, self._unwrapped, **lines))
            if self._is_clipped:
                clip_to(ax, self.artist_, drawn.get_paths())
        if samples is not None:
            make_room(ax, samples)
        frame_map(ax, self.geographic, self.axis_labels)
        if samples is not None:
            codes = (
                np.zeros(len(samples)) if self.sample_censoring is None else self.sample_censoring
            )
            known = self.sample_values if self._measurements is None else self._measurements
            kinds = kinds_of(codes, known, self.threshold)
            seen, key = draw_samples(ax, self.artist_, samples, kinds, self.sample_values)
            shown = np.r_[shown, seen]
        if self._names is not None:
            shapes = self._outlines if self._polygons is None else self._polygons
            write_names(ax, shapes, self._names, self._unwrapped, samples)
        self.colorbar_ = colors.add_colorbar(ax, self.artist_, shown, self.label)
        if self._label_is_ours:
            as_written(self.colorbar_.ax.yaxis.label)
        if self._are_answers:
            colors.label_answers(self.colorbar_)
        self.scale_bar_ = add_scale_bar(ax, self.geographic, self._crs, self._distance_unit)
        key += self._draw_threshold(ax)
        if [handle.get_label() for handle in key] not in ([], ["samples"]):
            legend_below(ax, key, ncols=3 if ax.get_data_ratio() * ax.get_aspect() < 0.7 else 2)

    def _scale(self, samples: np.ndarray | None, style: dict[str, Any]) -> dict[str, Any]:
        if self._are_answers:
            return colors.yes_or_no_scale(style)
        if self.sample_values is None or samples is None or not self._quantity:
            are_amounts = self._are_amounts or self.sample_values is not None
            return colors.with_scale(self.values, style, are_amounts)
        sites = self.sites
        if self._polygons is not None:
            sites = self._polygons.bounds.to_numpy().reshape(-1, 2)
        sites = self._unwrapped(sites[np.isfinite(sites).all(axis=1)])
        near = within_reach(samples, np.array([sites.min(axis=0), sites.max(axis=0)]))
        return colors.spanning(
            self.values, self.sample_values[near & (self.sample_censoring == 0)], style
        )

    def _draw_threshold(self, ax: Any) -> list[Any]:
        """Draw the contour, on the map and on its colour bar. Return its entry in the legend."""
        from matplotlib.lines import Line2D

        self.contour_ = None
        if self.threshold is None or self._are_answers:
            return []
        if self._is_chance():
            level, color, name = 0.5, _ON_CHANCES, "even chance"
        elif self._is_like_y:
            level, color, name = self.threshold, _ON_VALUES, f"contour at {exact(self.threshold)}"
        else:
            return []
        self.contour_ = draw_contour(ax, self.artist_, level, color)
        low, high = self.artist_.get_clim()
        if low < level < high and (self.contour_ is not None or not self._is_chance()):
            self.colorbar_.ax.axhline(level, color=color, linewidth=1.5)
        return [] if self.contour_ is None else [Line2D([], [], color=color, label=name)]

    def _unwrapped(self, sites: np.ndarray) -> np.ndarray:
        return sites if self._middle is None else on_one_turn(sites, self._middle)
