"""Any kind of grid as the X of an estimator, for the functions that work on rows."""

from typing import Any, NamedTuple

import numpy as np

from ..inputs.places.names import named_pairs
from .grids.cells import Cells, select_cells, values_on_cells
from .grids.grid import Grid, resolve_grid

# What a row takes once it is kriged, beside a few copies of its columns.
_FLOATS_PER_ROW = 30


class CellTable(NamedTuple):
    """Rows for an estimator. If they come from a grid, their index is each cell's flat position."""

    X: Any
    grid: Grid | None = None
    cells: Cells | None = None

    def per_row(self, given: Any, name: str) -> Any:
        """Return a layer on the grid as a value for each row, and anything else as it is."""
        if self.grid is None or self.cells is None or not hasattr(given, "dims"):
            return given
        values = values_on_cells(self.grid, self.cells, given, name)
        return values[np.unravel_index(self.X.index, values.shape)]


def is_grid(given: Any) -> bool:
    """Tell whether this is an xarray Dataset, or a layer of one and not just a matrix."""
    return hasattr(given, "data_vars") or (
        hasattr(given, "dims") and bool(named_pairs(given.coords))
    )


def table_of_cells(estimator: Any, X: Any, where: Any = None, **placing: Any) -> CellTable:
    """Return the cells of a grid, as `predict_grid` finds them. A bare table stays as it is."""
    options = [where, *placing.values()]
    if X is not None and not is_grid(X) and all(option is None for option in options):
        return CellTable(X)
    grid = resolve_grid(estimator, X, **placing)
    cells = select_cells(grid, where)
    cells.require_room("A table of", 0, _FLOATS_PER_ROW + 4 * len(grid.layers))
    if not len(table := cells.table()):
        raise ValueError("The grid has no cell with a value of every covariate, within where.")
    return CellTable(grid.columns.with_geometry(table), grid, cells)
