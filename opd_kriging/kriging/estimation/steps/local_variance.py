"""Choose how local the variance should be, by leave-one-out likelihood."""

import numpy as np

from ...local_scale import MOST_SITES, LocalVariance, Roughness, shrunk

_NEIGHBOR_COUNTS = (8, 16, 32, MOST_SITES)
_SHRINKAGES = np.array([2, 4, 8, 16, 32])
_MOST_SCORED = 10_000
# The gain in deviance that counts as evidence.
_EVIDENCE = 4.0
_FREEDOM = 8


def choose_local_variance(roughness: Roughness, seed: int) -> LocalVariance | None:
    """Return the likeliest setting, or None if one variance everywhere does about as well."""
    counts = [count for count in _NEIGHBOR_COUNTS if 2 * count < len(roughness)]
    if not counts or not roughness.variances.any():
        return None
    sites = np.sort(np.random.default_rng(seed).permutation(len(roughness))[:_MOST_SCORED])
    around = roughness.around(sites, counts[-1])

    def deviance(scales: np.ndarray) -> np.ndarray:
        variances = roughness.level * scales * roughness.variances[sites] + roughness.noise[sites]
        # Student's t, so that one outlier cannot choose the setting.
        misfit = (_FREEDOM + 1) * np.log1p(
            roughness.errors[sites] ** 2 / variances / (_FREEDOM - 2)
        )
        return (np.log(variances) + misfit).sum(axis=-1)

    sums = np.array([around.sums(count, roughness.surroundings.reach(count)) for count in counts])
    table = deviance(shrunk(sums[:, :1], sums[:, 1:], _SHRINKAGES[:, None]))
    if deviance(np.ones(len(sites))) - table.min() < _EVIDENCE:
        return None
    row, column = np.unravel_index(table.argmin(), table.shape)
    return LocalVariance(counts[row], float(_SHRINKAGES[column]))
