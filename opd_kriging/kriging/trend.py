"""The linear trend: a well-conditioned basis for it, and its generalised least-squares fit."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg

# Loose enough to catch columns that are collinear up to float32 rounding.
_ALIASING_TOLERANCE = 1e-6


@dataclass(frozen=True)
class TrendBasis:
    """An intercept, and the design's unaliased columns at mean 0 and variance 1."""

    kept: np.ndarray
    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def of(cls, design: np.ndarray) -> Self:
        """Choose the basis. Of columns that depend on one another, the last is dropped."""
        centre, scale = design.mean(axis=0), design.std(axis=0)
        varying = np.flatnonzero(scale > 1e-13 * np.abs(centre))
        standardised = (design[:, varying] - centre[varying]) / scale[varying]
        reduced = triangle_of(standardised / np.sqrt(len(design)))
        span = np.empty((len(reduced), 0))
        kept = []
        for index, column in zip(varying, reduced.T, strict=True):
            for _ in range(2):  # A second projection removes the rounding left by the first.
                column = column - span @ (span.T @ column)
            if (length := np.linalg.norm(column)) > _ALIASING_TOLERANCE:
                span = np.column_stack([span, column / length])
                kept.append(index)
        return cls(np.array(kept, dtype=int), centre[kept], scale[kept])

    def apply(self, design: np.ndarray) -> np.ndarray:
        """Return the design in this basis."""
        standardised = (design[:, self.kept] - self.centre) / self.scale
        return np.column_stack([np.ones(len(design)), standardised])

    def to_original(self, width: int) -> np.ndarray:
        """Return the matrix that takes coefficients to the intercept and `width` design columns."""
        matrix = np.zeros((width + 1, len(self.kept) + 1))
        matrix[0] = [1, *(-self.centre / self.scale)]
        matrix[self.kept + 1, np.arange(len(self.kept)) + 1] = 1 / self.scale
        return matrix


class LeastSquares(NamedTuple):
    """A fit to whitened data. `root` times its transpose is the coefficients' covariance."""

    coefficients: np.ndarray
    root: np.ndarray
    squared_error: float
    log_information: float


def least_squares(columns: np.ndarray) -> LeastSquares:
    """Regress the last of `columns` on the others, of which there may be none."""
    width = columns.shape[1] - 1
    factor = triangle_of(columns)
    triangle = factor[:width, :width]
    root = linalg.lapack.dtrtri(triangle)[0] if width else triangle
    return LeastSquares(
        root @ factor[:width, width],
        root,
        float((factor[width:, width] ** 2).sum()),
        float(2 * np.log(np.abs(np.diag(triangle))).sum()),
    )


def without_own_effects(basis: np.ndarray, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the rows that alone determine a coefficient, such as the only sample of a level.

    Returns a mask of them, and the basis with the other rows' average in their place for each
    term concerned: what a model fitted without the row would use. `terms` numbers the covariate
    that each column after the intercept comes from.
    """
    dual = basis @ np.linalg.inv(basis.T @ basis)
    alone = np.einsum("ij,ij->i", dual, basis) > 1 - 1e-8
    averaged = basis.copy()
    for row in np.flatnonzero(alone):
        involved = np.abs(dual[row, 1:]) > 1e-6 * np.abs(dual[row, 1:]).max()
        columns = 1 + np.flatnonzero(np.isin(terms, terms[involved]))
        averaged[row, columns] = (basis[:, columns].sum(0) - basis[row, columns]) / (len(basis) - 1)
    return alone, averaged


def triangle_of(columns: np.ndarray) -> np.ndarray:
    """Return R of the QR decomposition."""
    if not columns.size:
        return np.empty((min(columns.shape), columns.shape[1]))
    # Numpy's own qr and triu cost more than the work on a small survey.
    steps = np.arange(columns.shape[1])
    packed = linalg.lapack.dgeqrf(columns)[0][: len(steps)]
    return np.where(steps[: len(packed), None] <= steps, packed, 0.0)
