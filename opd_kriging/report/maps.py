"""The report's maps, and what their captions say."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..extras import require
from ..geo import predict_grid
from ..plotting import MapDisplay
from ..plotting.maps import quantities
from ..plotting.maps.annotations import MOST_NAMED, names_of, on_map
from ..plotting.maps.shapes import on_one_turn
from .cells import Sheet, cells_in, layers_of, sheets_of
from .doubts import hidden_by_non_detects, unlike_the_samples
from .figures import PAGE, Picture, new_axes, of_map
from .tables import marked
from .verdicts import LEVEL, RISK, UPPER, VERDICTS, Assessment, overall, ranks, standards_of
from .wording import WARNED_MARK, capitalised, counted, level_name

# On a map of cells, more outlines than these would hide the cells.
_MOST_OUTLINED = 300
# They differ in lightness too, for print in grey and for colour-blind readers.
_VERDICT_COLORS = ("#9ecae1", "#fff0b3", "#e6694a")


class Chapter(NamedTuple):
    """Maps under one heading."""

    heading: str
    pictures: list[Picture]


class Shares(NamedTuple):
    """How much of some ground is shown to be over a standard, and how much to be under it."""

    ground: str
    over: float
    under: float


class Atlas:
    """The maps of one analyte's cells, and the figures that the text takes from them.

    A `brief` one leaves out the map of uncertainty, and any map of chances that would be blank.
    `shares` has a list for each standard, with an item for each depth or date.
    """

    def __init__(self, assessment: Assessment, grid: Any, areas: Any, brief: bool) -> None:
        self.assessment, self._brief = assessment, brief
        self._table: Any = None if assessment.verdicts is None else assessment.verdicts.table
        # A map has one depth, so its names need none.
        self.names = np.array(names_of(areas) if hasattr(areas, "index") else ["0"], dtype=object)
        self.pictures: list[Picture] = []
        self.shares: dict[float, list[Shares]] = {limit: [] for limit in assessment.thresholds}
        self.lowest, self.highest = np.inf, -np.inf
        sheets = sheets_of(assessment.estimator, grid, self._table)
        self.description = sheets[0].description
        self.levels = [sheet.level for sheet in sheets if sheet.level]
        for sheet in sheets:
            self._draw(sheet)

    def _draw(self, sheet: Sheet) -> None:
        """Map the prediction, its uncertainty, and the chance of exceeding each standard."""
        regressor, first = self.assessment.regressor, self.assessment.strictest
        layers, lam = self._layers(sheet), regressor.lam
        display, values = self._map(sheet, layers, "prediction", first)
        self.lowest = min(self.lowest, values[sheet.weights > 0].min())
        self.highest = max(self.highest, values[sheet.weights > 0].max())
        caption = "The mean that the model expects at each spot."
        if lam:
            caption = f"The prediction leans {'high' if lam > 0 else 'low'} where it is uncertain."
        self._add(display, sheet, caption + _of_samples(display, bool(sheet.level)))
        if not self._brief:
            caption = (
                "The distance from the lower to the upper end of each cell's "
                f"{100 * regressor.confidence_level:g}% interval. It is large far from the "
                "samples, and where values are high."
            )
            display = self._map(sheet, layers, "width", first, cmap="magma_r")[0]
            self._add(display, sheet, caption, "Uncertainty")
        verdicts = self.assessment.verdicts
        unlike = verdicts is None and bool(self.shares) and unlike_the_samples(regressor, sheet.X)
        for threshold, shares in self.shares.items():
            display, chances = self._map(sheet, layers, f"exceedance_{threshold:.15g}", threshold)
            is_under = chances <= RISK
            if verdicts is None:
                is_under &= ~(unlike | hidden_by_non_detects(regressor, sheet.X, threshold))
            else:
                # What keeps an area from being cleared keeps its spots from it too.
                is_under &= ~cells_in(regressor, sheet, self._table, verdicts.warned(threshold))
            over, under = np.average([chances >= LEVEL, is_under], axis=1, weights=sheet.weights)
            shares.append(Shares(f"{sheet.ground} {sheet.level}".strip(), over, under))
            if (chances > RISK)[sheet.weights > 0].any() or not self._brief:
                self._add(display, sheet, "This is for a single spot, not for the mean of an area.")

    def _layers(self, sheet: Sheet) -> Any:
        """Predict a Dataset as one, so that a raster in another CRS is still drawn as cells."""
        if sheet.raster is None or (cells := sheet.raster.cells) is None:
            return None
        wanted = np.zeros(cells.shape, dtype=bool)
        wanted.flat[sheet.raster.X.index.to_numpy()] = True
        layers = predict_grid(
            self.assessment.estimator,
            sheet.dataset,
            where=require("xarray", "geo", "A grid").DataArray(wanted, dims=cells.dims),
            thresholds=self.assessment.thresholds,
        )
        # On this thread, as the warnings of other threads would not reach the report.
        layers = layers.compute(scheduler="synchronous")
        return layers.assign(width=layers["upper"] - layers["lower"])

    def _map(
        self, sheet: Sheet, layers: Any, name: str, threshold: float | None, **style: Any
    ) -> tuple[MapDisplay, np.ndarray]:
        """Return a map, and its value at each row of the sheet."""
        regressor, label = (
            self.assessment.regressor,
            quantities.title(name, self.assessment.analyte),
        )
        options = {"label": label, "ax": new_axes(PAGE), "threshold": threshold, **style}
        if sheet.rows is not None:
            outlines = self._table.geometry.iloc[sheet.rows]
            if len(outlines) > _MOST_OUTLINED:
                outlines = outlines.make_valid().to_frame().dissolve()
            names = len(sheet.rows) <= MOST_NAMED and self.names[sheet.rows]
            options |= {"outlines": outlines, "names": names, "clip": True}
        if sheet.raster is None:
            display = MapDisplay.from_estimator(regressor, sheet.X, name, **options)
            return display, display.values
        display = MapDisplay.from_grid(layers, name, estimator=regressor, **options)
        return display, sheet.raster.per_row(layers[name], name)

    def _add(self, display: MapDisplay, sheet: Sheet, caption: str, title: str = "") -> None:
        title = f"{title or capitalised(display.label or '')} {sheet.level}".strip()
        self.pictures.append(of_map(display, title, caption))


def of_site(atlases: list[Atlas]) -> list[Chapter]:
    """Return the maps of the verdicts, and then those of each analyte."""
    first = atlases[0]
    if len(atlases) == 1:
        return [Chapter("", [*_of_one(first), *first.pictures])]
    chapters = [Chapter(capitalised(atlas.assessment.name), atlas.pictures) for atlas in atlases]
    if standards := standards_of([atlas.assessment for atlas in atlases]):
        # The fullest survey, as its marks stand for all of them.
        first = max(atlases, key=lambda atlas: (atlas.assessment.regressor.censoring_ == 0).sum())
        warned = np.any([verdicts.warned(limit) for _, limit, verdicts in standards], axis=0)
        caption = (
            "Each area has its worst verdict among the analytes. The samples are those of "
            f"{first.assessment.name}."
        )
        title, found = "The areas against all standards", overall(standards).verdicts
        chapters.insert(0, Chapter("", [*_of_areas(first, found, warned, title, caption)]))
    return chapters


def _of_one(atlas: Atlas) -> Iterator[Picture]:
    """Map one analyte's verdicts against each standard, or else its upper limits."""
    assessment, verdicts = atlas.assessment, atlas.assessment.verdicts
    if verdicts is None:
        return
    for limit in assessment.thresholds:
        title = f"The areas against {assessment.amount(limit)}"
        found, caption = verdicts.of(limit), "Each verdict is on the area's mean."
        yield from _of_areas(atlas, found, verdicts.warned(limit), title, caption, limit)
    if not assessment.thresholds:
        title = assessment.analyte.titled("95% upper limit" + " of mean" * bool(assessment.name))
        warned = verdicts.warned(None)
        caption = "Each area has one limit."
        caption += " It is left blank where it cannot be relied on." * bool(warned.any())
        limits = verdicts.table[UPPER].mask(warned).to_numpy()
        yield from _of_areas(atlas, limits, warned, title, caption)


def _of_areas(
    atlas: Atlas,
    values: np.ndarray,
    warned: np.ndarray,
    title: str,
    caption: str,
    threshold: float | None = None,
) -> Iterator[Picture]:
    """Map the areas' verdicts or limits, for each depth or date."""
    from matplotlib.colors import BoundaryNorm, ListedColormap

    assessment: Any = atlas.assessment
    column, style = UPPER, dict[str, Any](label=title)
    if are_verdicts := values.dtype.kind == "U":
        column, values = "verdict", ranks(values)
        colors = {
            "cmap": ListedColormap(_VERDICT_COLORS),
            "norm": BoundaryNorm(np.arange(4) - 0.5, 3),
        }
        style = {"label": "", "threshold": threshold, **colors}
    table = assessment.verdicts.table.assign(**{column: values})
    layers, names = layers_of(assessment.regressor, table), np.array(marked(atlas.names, warned))
    caption += f" {WARNED_MARK} marks an area that was warned of." * bool(warned.any())
    if distant := len(table) - sum(len(layer.rows) for layer in layers):
        caption += f" The map leaves out {counted(distant, 'distant area')}."
    sizes = np.prod(np.diff(table.bounds.to_numpy().reshape(-1, 2, 2), axis=1), axis=(1, 2))
    for rows, level in layers:
        # Where areas overlap, the smaller lies on top, or else the worse.
        rows = rows[np.lexsort([values[rows], -sizes[rows]])]
        display = MapDisplay.from_areas(
            table.iloc[rows],
            column,
            estimator=assessment.estimator,
            names=len(rows) <= 3 * MOST_NAMED and names[rows],
            ax=new_axes(PAGE),
            **style,
        )
        if are_verdicts:
            bar = display.colorbar_
            for line in list(bar.ax.lines):  # The bar is not in the units of y.
                line.remove()
            bar.set_ticks(range(3), labels=VERDICTS, rotation=90, va="center")
            bar.ax.tick_params(which="both", length=0)
        at = "" if level is None else f" at {assessment.regressor.coords_[2]} {level_name(level)}"
        has_levels = len(assessment.regressor.coords_) == 3
        yield of_map(display, title + at, caption + _of_samples(display, has_levels))


def _of_samples(display: Any, has_levels: bool) -> str:
    if (sites := display.samples) is None:
        return ""
    if display.geographic:
        sites = on_one_turn(sites, np.mean(display.ax_.get_xlim()))
    text = " Samples are marked from every level." * has_levels
    if beyond := (~on_map(display.ax_, sites)).sum():
        text += f" The map leaves out {counted(beyond, 'sample')} beyond its edge."
    return text
