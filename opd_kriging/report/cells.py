"""Find the cells that a report maps: those of the site, at each of its depths or dates."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import ConvexHull, KDTree

from ..estimator.display import distance_unit
from ..estimator.regressor import model_of
from ..evaluation.unwrapping import unwrap
from ..extras import require
from ..geo.cell_table import CellTable, table_of_cells
from ..inputs.messages import listing
from ..inputs.places.crs import LONGITUDE_LATITUDE
from ..plotting.maps.annotations import round_down
from ..plotting.maps.shapes import middle_longitude, on_one_turn
from .tables import third_coordinate
from .wording import counted, level_name

_FEWEST_ACROSS = 90
# Around the samples, as a share of the survey's longer side.
_MARGIN = 0.04
# Up to this many depths or dates of the areas get maps of their own.
_MOST_LAYERS = 4
# The site is measured with a lattice of this many points across.
_PROBES_ACROSS = 400


class Layer(NamedTuple):
    """The positions of the areas that share a depth or date, or else of all that are mapped."""

    rows: np.ndarray
    level: Any = None


class Sheet(NamedTuple):
    """The cells of one set of maps.

    `X` is for the regressor itself. `weights` say how much of the `ground` each cell stands for.
    `rows` are the areas that the maps are cut to, and `raster` places the cells in a `dataset`.
    """

    X: Any
    weights: np.ndarray
    ground: str
    description: str
    level: str = ""
    rows: np.ndarray | None = None
    raster: CellTable | None = None
    dataset: Any = None


def require_no_covariates(regressor: Any) -> None:
    """Refuse a model whose covariates are known only at the samples."""
    if needed := [key for key in regressor.covariates_ if key not in regressor.coords_]:
        raise ValueError(
            f"The model has the covariates {listing(map(repr, needed))}, so write_report cannot "
            "choose a grid. Give grid, a table of cells or a Dataset that has them, or fit with "
            "covariates=[]."
        )


def layers_of(regressor: Any, table: Any) -> list[Layer]:
    """Split a result of `predict_areas` by depth or date.

    An area far outside the survey is left out, as it would shrink the others to a dot.
    """
    bounds, rows = table.bounds.to_numpy(), np.arange(len(table))
    if (inside := ~np.isin(rows, table.attrs["warned"]["outside"])).any():
        low, high = bounds[inside, :2].min(axis=0), bounds[inside, 2:].max(axis=0)
        reach = (high - low).max()
        rows = rows[((bounds[:, :2] >= low - reach) & (bounds[:, 2:] <= high + reach)).all(axis=1)]
    for key in regressor.coords_[2:]:
        if key in table:
            codes, levels = pd.factorize(table[key].iloc[rows])
            if len(levels) <= _MOST_LAYERS:
                return [Layer(rows[codes == code], level) for code, level in enumerate(levels)]
    return [Layer(rows)]


def sheets_of(estimator: Any, grid: Any, table: Any) -> list[Sheet]:
    """Return the cells to map, from any grid and any result of `predict_areas`."""
    regressor = unwrap(estimator)[0]
    layers: Any = [None] if table is None else layers_of(regressor, table)
    if grid is None:
        return [_chosen(regressor, table, layer) for layer in layers]
    if table is not None and _lacks_level(regressor, grid):
        # The areas give it, as they do in `predict_areas`.
        key, middles = regressor.coords_[2], [_middle_of(regressor, layer) for layer in layers]
        levels = third_coordinate(regressor, np.unique(middles))
        if hasattr(grid, "dims"):
            grid = grid.assign_coords({key: levels.rename(key)})
        else:
            grid = pd.concat([grid.assign(**{str(key): level}) for level in levels])
    cells = table_of_cells(estimator, grid)
    X = unwrap(estimator, cells.X)[1]
    sites = regressor.get_sites(X)
    kind = "table"
    if hasattr(grid, "dims"):
        kind = "grid of " + " by ".join(f"{size:,} in {dim}" for dim, size in grid.sizes.items())
    places = np.unique(sites[:, :2], axis=0, return_inverse=True)[1].ravel()
    is_stacked = table is not None and sites.shape[1] == 3 and places.max() + 1 < len(sites)
    if table is not None and not is_stacked:
        layers = [Layer(np.sort(np.concatenate([layer.rows for layer in layers])))]
    sheets = []
    for layer in layers:
        rows = np.arange(len(sites))
        if is_stacked:  # Each place shows its cell nearest to the layer.
            order = np.lexsort([np.abs(sites[:, 2] - _middle_of(regressor, layer)), places])
            rows = order[np.unique(places[order], return_index=True)[1]]
        weights, ground, outlined = np.ones(len(rows)), "the ground that the grid covers", None
        if layer is not None:
            shown, on_site, words = _on_site(regressor, sites[rows, :2], table, layer)
            if on_site.any():
                rows, weights, ground, outlined = rows[shown], on_site[shown], words, layer.rows
            else:
                ground += ", which lies outside the areas,"
        count = counted(int(np.count_nonzero(weights)), "cell")
        has_lattice = cells.cells is not None and not is_stacked
        sheets.append(
            Sheet(
                _rows_of(X, rows),
                weights,
                ground,
                f"The maps show {count} of the {kind} that was given.",
                _level_of(regressor, sites[rows]),
                outlined,
                cells._replace(X=cells.X.iloc[rows]) if has_lattice else None,
                grid if has_lattice else None,
            )
        )
    return sheets


def cells_in(regressor: Any, sheet: Sheet, table: Any, flagged: np.ndarray) -> np.ndarray:
    """Tell which cells of a sheet stand for any ground of the `flagged` areas."""
    if sheet.rows is None or not flagged[sheet.rows].any():
        return np.zeros(len(sheet.weights), dtype=bool)
    cells, layer = regressor.get_sites(sheet.X)[:, :2], Layer(sheet.rows[flagged[sheet.rows]])
    return _on_site(regressor, cells, table, layer)[1] > 0


def _lacks_level(regressor: Any, grid: Any) -> bool:
    if len(regressor.coords_) < 3 or not hasattr(grid, "assign"):
        return False
    places = model_of(regressor).layout.places
    held = [*grid.variables] if hasattr(grid, "dims") else [*grid.columns, *grid.index.names]
    return (
        isinstance(regressor.coords_[2], str)
        and not places.has_height
        and not places.third_in(held)
    )


def _chosen(regressor: Any, table: Any, layer: Layer | None) -> Sheet:
    """Cover the areas, or else the samples' convex hull with a margin."""
    geographic = regressor.metric_ == "geographic"
    if layer is None:
        hull = _hull(regressor)
        low, high = hull.min_bound, hull.max_bound
    else:
        low, high = np.reshape(_outline(regressor, table, layer).bounds, (2, 2))
    step = round_down((high - low).max() / _FEWEST_ACROSS)
    axes = [
        step * (np.arange(np.floor(start / step), np.ceil(end / step)) + 0.5)
        for start, end in zip(low - step, high + step, strict=True)
    ]
    cells = np.reshape(np.meshgrid(*axes), (2, -1)).T
    if geographic:
        turned = np.abs(cells[:, 0] - middle_longitude(regressor.sites_))
        cells = cells[(np.abs(cells[:, 1]) < 90) & (turned < 180)]
    if layer is None:
        shown = (cells @ hull.equations[:, :2].T + hull.equations[:, 2] <= 0).all(axis=1)
        weights = np.cos(np.radians(cells[:, 1])) if geographic else np.ones(len(cells))
        ground, over = "the sampled ground", "the samples' convex hull, with a margin"
    else:
        (shown, weights, ground), over = _on_site(regressor, cells, table, layer), "the areas"
    cells = cells[shown]
    if len(regressor.coords_) == 3:
        cells = np.column_stack([cells, np.full(len(cells), _middle_of(regressor, layer))])
    unit = "degrees" if geographic else distance_unit(model_of(regressor)) or "units"
    return Sheet(
        _as_table(regressor, cells),
        weights[shown],
        ground,
        f"The cells are {step:,g} {unit} wide, and cover {over}.",
        _level_of(regressor, cells),
        None if layer is None else layer.rows,
    )


def _hull(regressor: Any) -> ConvexHull:
    sites = _in_plane(regressor, regressor.sites_[:, :2])
    if not (side := float(np.ptp(sites, axis=0).max())):
        raise ValueError(
            "All the samples are at one place, so write_report cannot choose a grid. Give grid."
        )
    around = np.exp(2j * np.pi * np.arange(12) / 12)
    ring = _MARGIN * side * np.column_stack([around.real, around.imag])
    corners = sites[ConvexHull(sites, qhull_options="QJ").vertices] if len(sites) > 3 else sites
    return ConvexHull((corners[:, None] + ring).reshape(-1, 2))


def _on_site(
    regressor: Any, cells: np.ndarray, table: Any, layer: Layer
) -> tuple[np.ndarray, np.ndarray, str]:
    """Return which cells touch the areas, how much of those each is nearest to, and their name."""
    shapely = require("shapely", "geo", "Polygons")
    outline, tree = _outline(regressor, table, layer), KDTree(_in_plane(regressor, cells))
    some = tree.data[:: 1 + len(cells) // 2000]
    # On a lattice, the eighth neighbour is a diagonal away.
    diagonal = float(np.median(tree.query(some, [min(9, len(cells))])[0]))
    axes = np.linspace(outline.bounds[:2], outline.bounds[2:], 2 * _PROBES_ACROSS + 1)[1::2]
    probes = np.reshape(np.meshgrid(*axes.T), (2, -1)).T
    probes = probes[shapely.contains_xy(outline, *probes.T)]
    geographic = regressor.metric_ == "geographic"
    sizes = np.cos(np.radians(probes[:, 1])) if geographic else np.ones(len(probes))
    # An area that is too small for the lattice must still count, however little.
    parts = shapely.get_coordinates(shapely.point_on_surface(shapely.get_parts(outline)))
    probes, sizes = np.vstack([probes, parts]), np.r_[sizes, np.full(len(parts), 1e-3)]
    distances, nearest = tree.query(probes)
    covered = distances <= 0.6 * diagonal
    weights = np.bincount(nearest[covered], sizes[covered], len(cells))
    shown = shapely.contains_xy(outline.buffer(diagonal, quad_segs=2), *tree.data.T)
    mapped = sum(len(each.rows) for each in layers_of(regressor, table))
    is_whole = covered.mean() > 0.99 and mapped == len(table)
    return shown, weights, "the site" if is_whole else "the mapped part of the site"


def _outline(regressor: Any, table: Any, layer: Layer) -> Any:
    """Return the union of a layer's areas, in the coordinates of the model's sites."""
    shapes = table.geometry.iloc[layer.rows]
    target = LONGITUDE_LATITUDE if regressor.metric_ == "geographic" else regressor.crs_
    if target and shapes.crs:
        shapes = shapes.to_crs(target)
    return shapes.transform(lambda points: _in_plane(regressor, points)).make_valid().union_all()


def _in_plane(regressor: Any, points: np.ndarray) -> np.ndarray:
    """Keep longitudes on the samples' own turn of the globe."""
    if regressor.metric_ != "geographic":
        return points
    return on_one_turn(points, middle_longitude(regressor.sites_))


def _middle_of(regressor: Any, layer: Layer | None) -> float:
    """Return the third coordinate of a layer's middle, or else its median among the samples."""
    if layer is None or layer.level is None:
        return float(np.quantile(regressor.sites_[:, 2], 0.5, method="lower"))
    middle = pd.Series([getattr(layer.level, "mid", layer.level)])
    return float(model_of(regressor).layout.places.third(middle, "The level of areas")[0])


def _level_of(regressor: Any, sites: np.ndarray) -> str:
    """Return words such as "at depth 0.25" for the third coordinate of some cells."""
    if sites.shape[1] < 3:
        return ""
    key, levels = regressor.coords_[2], np.unique(sites[:, 2])
    name = key if isinstance(key, str) else "third coordinate"
    if len(levels) > 1:
        return f"at one {name} in each place"
    return f"at {name} {level_name(third_coordinate(regressor, levels)[0])}"


def _rows_of(X: Any, rows: np.ndarray) -> Any:
    if hasattr(X, "iloc"):
        return X.iloc[rows]
    return (X if hasattr(X, "shape") else np.asarray(X))[rows]


def _as_table(regressor: Any, cells: np.ndarray) -> Any:
    """Return sites as X for the regressor."""
    keys, places = regressor.coords_, cells[:, :2]
    if regressor.metric_ == "geographic":
        places = places / model_of(regressor).layout.degrees_per_unit
        if keys[0] in regressor.covariates_:  # A trend needs the samples' own turn of the globe.
            places[:, 0] += 360 * np.round((np.median(regressor.sites_[:, 0]) - places[:, 0]) / 360)
    X = pd.DataFrame(places, columns=keys[:2])
    if len(keys) == 3:
        X[keys[2]] = third_coordinate(regressor, cells[:1, 2])[0]
    if not hasattr(regressor, "feature_names_in_"):
        return X.reindex(columns=range(regressor.n_features_in_)).to_numpy()
    return X
