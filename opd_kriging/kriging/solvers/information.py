"""The Fisher information of the Vecchia likelihood, from a sample of its terms.

It only steers the optimiser, so an error of a few per cent costs no accuracy.
"""

import functools
from collections.abc import Sequence

import numpy as np

from ..covariance.process import Process
from .sensitivities import SLOTS, Sensitivities, terms

_TERMS = 400
_MOST_NEIGHBORS = 20


def sample_terms(ranks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return rows, and the number that each stands for.

    Early rows lie far apart and hold all that is known of long ranges, so they get a larger share.
    """
    edges = np.unique(np.round(np.linspace(0, 1, _TERMS + 1) ** 2 * len(ranks)).astype(int))
    return np.argsort(ranks)[(edges[:-1] + edges[1:]) // 2], np.diff(edges)


def curvature(
    process: Process,
    points: np.ndarray,
    noise: np.ndarray,
    noise_slopes: np.ndarray,
    members: np.ndarray,
    counts: np.ndarray,
    names: Sequence[str],
) -> Sensitivities:
    """Return `Derivatives.curvature`. A row of `members` is a term's row, then its neighbours."""
    members = members[:, : _MOST_NEIGHBORS + 1][:, ::-1]
    present = members >= 0
    diagonal = np.arange(members.shape[1])
    paired = present[:, :, None] & present[:, None]
    changes: dict[tuple[int, int], np.ndarray] = {}
    matrices = np.zeros(paired.shape)
    for part, structure in enumerate(process.structures):
        along = functools.cache(functools.partial(_separations, points[part][members]))
        distances = np.sqrt(sum(along(axis) ** 2 for axis in range(points.shape[2])))
        changes |= {
            (part, slot): term
            for slot, term in terms(structure.correlation, distances, along, names)
        }
        matrices += structure.partial_sill * changes[part, 0]
    matrices *= paired
    matrices[:, diagonal, diagonal] = process.sill * (1 + 1e-8) + noise[members]
    whitener = np.linalg.inv(np.linalg.cholesky(matrices))
    # The last row of the whitener is the term's own standardised error.
    contrast = whitener[:, -1]
    moved = np.zeros((len(process.structures) * SLOTS + 2, *members.shape))
    for (part, slot), term in changes.items():
        moved[part * SLOTS + slot] = np.einsum("rij,rj->ri", term, contrast)
    moved[-2], moved[-1] = contrast, contrast * noise_slopes[members]
    white = whitener @ np.moveaxis(moved * present, 0, -1)
    white[:, :-1] *= np.sqrt(2)
    white = (white * np.sqrt(counts)[:, None, None]).reshape(-1, len(moved)).T
    return Sensitivities.of(process, white[:-2].reshape(-1, SLOTS, white.shape[1]), *white[-2:])


def _separations(local: np.ndarray, axis: int) -> np.ndarray:
    return local[:, :, None, axis] - local[:, None, :, axis]
