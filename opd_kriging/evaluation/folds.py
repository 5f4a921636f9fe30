"""Cross-validation folds made of whole spatial blocks."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator, GroupKFold

from ..alerts import WarningKind, warn
from ..decision import arguments
from ..inputs.layout import learn_layout
from ..inputs.places.crs import to_degrees
from ..inputs.places.names import is_time

_BLOCKS_PER_FOLD = 4


class SpatialBlockKFold(BaseCrossValidator):
    """K folds that keep square blocks of sites together, dealt out by `GroupKFold`.

    Random folds test prediction close to samples. These test it across gaps about a block wide.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds.
    block_size : float, optional
        The side of a block, in the coordinates' own units (degrees for longitude and latitude).
        By default it is shrunk until there are four occupied blocks to a fold.
    coords : "auto" or list of str or int, default="auto"
        The coordinate columns, as in `LogGaussianOPDRegressor`. Three plane coordinates make
        cubes. A time, or any third coordinate beside longitude and latitude, is ignored, so that
        all the dates and depths of a place stay in one fold.
    shuffle : bool, default=False
        Deal the blocks at random, and not so as to even out the folds' sizes.
    random_state : int or RandomState, optional
        Seeds the shuffle.

    Examples
    --------
    >>> from opd_kriging.datasets import load_meuse
    >>> folds = SpatialBlockKFold(n_splits=5, block_size=500)
    >>> sum(len(test) for _, test in folds.split(load_meuse().data))
    155
    """

    def __init__(
        self,
        n_splits: int = 5,
        *,
        block_size: float | None = None,
        coords: Any = "auto",
        shuffle: bool = False,
        random_state: Any = None,
    ) -> None:
        self.n_splits = n_splits
        self.block_size = block_size
        self.coords = coords
        self.shuffle = shuffle
        self.random_state = random_state

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of folds."""
        return self.n_splits

    def split(
        self, X: Any, y: Any = None, groups: Any = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the training and test positions of each fold."""
        if groups is not None:
            warn(
                "SpatialBlockKFold makes its own groups, so groups is ignored.",
                WarningKind.ARGUMENT,
            )
        dealer = GroupKFold(self.n_splits, shuffle=self.shuffle, random_state=self.random_state)
        blocks = self.get_blocks(X)
        if blocks.max() + 1 < self.n_splits:
            raise ValueError(
                f"The sites fill {blocks.max() + 1} blocks, too few for n_splits={self.n_splits}. "
                f"Lower block_size (now {self.block_size}) or n_splits."
            )
        yield from dealer.split(blocks, groups=blocks)

    def get_blocks(self, X: Any) -> np.ndarray:
        """Return the number of each row's block, for use with any group splitter."""
        layout, frame = learn_layout(X, self.coords, [], None, "euclidean")
        sites = to_degrees(layout.sites(frame), layout.crs)
        in_degrees = layout.is_in_degrees() and np.abs(sites[:, :2]).max() <= 360
        # A cube needs one unit on all its sides.
        if in_degrees or layout.dated or any(map(is_time, layout.coords[2:])):
            sites = sites[:, :2]
        if in_degrees:
            sites[:, 0] = east_of_widest_gap(sites[:, 0])
        sites -= sites.min(axis=0)
        if self.block_size is not None:
            size = arguments.single(arguments.positive(self.block_size, "block_size"), "block_size")
            return _numbered(sites, size)
        for size in (sites.max() or 1) * (1 + 1e-9) / np.unique(np.geomspace(1, 1e4, 90).round()):
            blocks = _numbered(sites, size)
            if blocks.max() + 1 >= _BLOCKS_PER_FOLD * self.n_splits:
                break
        return blocks


def east_of_widest_gap(longitudes: np.ndarray) -> np.ndarray:
    """Measure longitudes so that no survey is cut at the antimeridian or at Greenwich."""
    ordered = np.unique(longitudes % 360)
    western = ordered[np.diff(ordered, prepend=ordered[-1] - 360).argmax()]
    return (longitudes % 360 - western) % 360


def _numbered(sites: np.ndarray, size: float) -> np.ndarray:
    numbers = np.zeros(len(sites), dtype=int)
    for column in (sites / size).astype(int).T:
        numbers = np.unique(numbers * (column.max() + 1) + column, return_inverse=True)[1]
    return numbers
