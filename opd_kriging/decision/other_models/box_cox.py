"""From the mean of (Yᵖ − 1)/p back to the power mean, without a singularity at p = 0."""

import numpy as np


def log_power_mean(mean: np.ndarray | float, power: np.ndarray | float) -> np.ndarray:
    """Return log E(Yᵖ)/p, given the `mean` of (Yᵖ − 1)/p."""
    return np.where(power == 0, mean, np.log1p(power * mean) / np.where(power == 0, 1, power))
