"""The report's maps, and what their captions say."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..evaluation.unwrapping import unwrap
from ..geo import predict_grid
from ..plotting import MapDisplay
from ..plotting.labels import Analyte, exact
from ..plotting.maps import quantities
from ..plotting.maps.annotations import MOST_NAMED, on_map
from ..plotting.maps.sources import sites_of
from .figures import Picture, new_axes, of_map
from .tables import WARNED_MARK, marked_names, third_coordinate
from .verdicts import ABOVE, BELOW, IN_DOUBT, UPPER, Verdicts
from .wording import capitalised, counted

# On a map of cells, more names or outlines than these would hide the cells.
_MOST_NAMED_ON_CELLS, _MOST_OUTLINED = 15, 300
# They differ in lightness too, for print in grey and for colour-blind readers.
_VERDICT_COLORS = {BELOW: "#9ecae1", IN_DOUBT: "#fff0b3", ABOVE: "#e6694a"}


class Maps(NamedTuple):
    """The pictures, and the cells' predictions and chances that they show.

    `level` is a sentence on their depth or date, if they have one.
    """

    pictures: list[Picture]
    predictions: np.ndarray
    chances: dict[float, np.ndarray]
    level: str


@dataclass
class Atlas:
    """Draws the maps of one report. `grid` is a Dataset, or a table of cells."""

    estimator: Any
    grid: Any
    analyte: Analyte
    thresholds: list[float]
    verdicts: Verdicts | None

    def __post_init__(self) -> None:
        self.regressor, self.layers = unwrap(self.estimator)[0], None
        if hasattr(self.grid, "dims"):
            layers = predict_grid(self.estimator, self.grid, thresholds=self.thresholds)
            # On this thread, as the warnings of other threads would not reach the report.
            layers = layers.compute(scheduler="synchronous")
            self.layers = layers.assign(width=layers["upper"] - layers["lower"])
        else:  # A table needs no xarray. It is kriged once, for all the maps.
            X = unwrap(self.estimator, self.grid)[1]
            self.sites = sites_of(self.regressor, X)
            self.predictive = self.regressor.predict_distribution(X)

    def draw(self) -> Maps:
        """Map the prediction, its uncertainty, and the chance and verdicts for each threshold."""
        lam, level = self.regressor.lam, f"{100 * self.regressor.confidence_level:g}%"
        first = self.thresholds[0] if self.thresholds else None
        prediction = self._of_cells("prediction", first)
        lean = f"With λ = {lam:.3g} it leans {'high' if lam > 0 else 'low'} where it is uncertain."
        caption = "The mean that the model expects at each spot." if lam == 0 else lean
        pictures = [
            self._picture(prediction, caption + self._of_samples(prediction)),
            self._picture(
                self._of_cells("width", first, cmap="magma_r"),
                f"The distance from the lower to the upper end of each cell's {level} interval. "
                "It is large far from the samples, and where values are high.",
                "Uncertainty",
            ),
        ]
        chances = {}
        for threshold in self.thresholds:
            display = self._of_cells(f"exceedance_{threshold:.15g}", threshold)
            chances[threshold] = display.values
            caption = "This is for a single spot, and not for the mean of an area."
            pictures.append(self._picture(display, caption))
            if self.verdicts is not None:
                pictures.append(self._of_verdicts(self.verdicts, threshold))
        if self.verdicts is not None and not self.thresholds:
            pictures.append(self._of_limits(self.verdicts))
        return Maps(pictures, prediction.values, chances, self._level())

    def _of_cells(self, name: str, threshold: float | None, **style: Any) -> MapDisplay:
        label, ax, model = quantities.title(name, self.analyte), new_axes(), self.regressor
        areas: dict[str, Any] = {"outlines": None, "names": False}
        if self.verdicts is not None and len(table := self.verdicts.table) <= _MOST_OUTLINED:
            areas["outlines"] = table
            areas["names"] = len(table) <= _MOST_NAMED_ON_CELLS and marked_names(self.verdicts)
        options = {"label": label, "ax": ax, "threshold": threshold, **areas, **style}
        if self.layers is None:
            display = MapDisplay.from_estimator(self.estimator, self.grid, name, **options)
        else:
            display = MapDisplay.from_grid(self.layers, name, estimator=model, **options)
        if not np.isfinite(display.values).any():
            raise ValueError("No cell of grid could be predicted. Check its CRS and its layers.")
        return display

    def _of_areas(self, verdicts: Verdicts, values: Any, column: str, **options: Any) -> MapDisplay:
        table = verdicts.table.assign(**{column: values})
        # Where areas overlap, the smaller lies on top, or else the worse.
        sizes = np.prod(np.diff(table.bounds.to_numpy().reshape(-1, 2, 2), axis=1), axis=(1, 2))
        rows = np.lexsort([table[column], -sizes])
        rows = rows[_near_the_rest(verdicts)[rows]]
        names = len(rows) <= 3 * MOST_NAMED and np.array(marked_names(verdicts))[rows]
        return MapDisplay.from_areas(
            table.iloc[rows],
            column,
            estimator=self.estimator,
            names=names,
            ax=new_axes(),
            **options,
        )

    def _of_verdicts(self, verdicts: Verdicts, threshold: float) -> Picture:
        from matplotlib.colors import BoundaryNorm, ListedColormap

        display = self._of_areas(
            verdicts,
            [list(_VERDICT_COLORS).index(verdict) for verdict in verdicts.of(threshold)],
            "verdict",
            label="",
            threshold=threshold,
            cmap=ListedColormap(list(_VERDICT_COLORS.values())),
            norm=BoundaryNorm(np.arange(4) - 0.5, 3),
        )
        bar = display.colorbar_
        for line in list(bar.ax.lines):  # The bar is not in the units of y.
            line.remove()
        bar.set_ticks(range(3), labels=list(_VERDICT_COLORS), rotation=90, va="center")
        bar.ax.tick_params(which="both", length=0)
        title = f"The areas against {self.analyte.amount(exact(threshold))}"
        return of_map(display, title, "Each verdict is on the area's mean." + _of_mark(verdicts))

    def _of_limits(self, verdicts: Verdicts) -> Picture:
        label = self.analyte.titled(
            "95% upper limit of mean" if self.analyte.name else "95% upper limit"
        )
        limits = verdicts.table[UPPER].mask(verdicts.is_warned)
        display = self._of_areas(verdicts, limits, UPPER, label=label)
        blank = " It is left blank where it cannot be relied on." * bool(verdicts.is_warned.any())
        return of_map(display, label, f"Each area has one limit.{blank}{_of_mark(verdicts)}")

    def _picture(self, display: MapDisplay, caption: str, title: str = "") -> Picture:
        return of_map(display, title or capitalised(display.label or ""), caption)

    def _level(self) -> str:
        if len(self.regressor.coords_) < 3:
            return ""
        key, levels = self.regressor.coords_[2], pd.Index([])
        if self.layers is None:
            X = unwrap(self.estimator, self.grid)[1]
            levels = pd.Index(third_coordinate(self.regressor, self.regressor.get_sites(X)[:, 2]))
        elif key in self.grid.variables:
            levels = pd.Index(np.ravel(self.grid[key]))
        name = key if isinstance(key, str) else "third coordinate"
        if len(levels := levels.dropna().unique()) == 1:
            return f"The maps of cells are for {name} = {levels.astype(str)[0]} only."
        return f"The maps of cells show one {name} at each place."

    def _of_samples(self, display: Any) -> str:
        text = ""
        if len(self.regressor.coords_) == 3:
            text = f" {self._level()} Samples are marked from every level."
        if beyond := (~on_map(display.ax_, display._unwrapped(display.samples))).sum():
            text += f" The map leaves out {counted(beyond, 'sample')} beyond its edge."
        return text


def _of_mark(verdicts: Verdicts) -> str:
    text = f" {WARNED_MARK} marks an area that was warned of." * bool(verdicts.is_warned.any())
    if distant := (~_near_the_rest(verdicts)).sum():
        text += f" The map leaves out {counted(distant, 'distant area')}."
    return text


def _near_the_rest(verdicts: Verdicts) -> np.ndarray:
    """Flag the areas to map. One far outside the survey would shrink the others to a dot."""
    bounds, inside = verdicts.table.bounds.to_numpy(), ~verdicts.warned["outside"]
    if not inside.any():
        return ~inside
    low, high = bounds[inside, :2].min(axis=0), bounds[inside, 2:].max(axis=0)
    reach = (high - low).max()
    return ((bounds[:, :2] >= low - reach) & (bounds[:, 2:] <= high + reach)).all(axis=1)
