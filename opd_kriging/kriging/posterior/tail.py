"""The unsampled tail: the one step in which fields differ from points.

A survey more often misses a long upper tail than shows it, and a limit of a mean must allow for
that. So each field has a warp of its own, from a prior that leans towards a longer tail, and stops
only at a ceiling. Points keep the fitted warp, as that tail raised the loss at λ = 2 by up to 40%.
The method is our own.
"""

import numpy as np

from ..priors import Priors
from ..survey import Survey


def ceiling(logs: Survey, largest_median: float, priors: Priors) -> float:
    """Return the log of the value beyond which no tail is trusted."""
    reach = np.log(priors.ceiling) * max(logs.values.std() / priors.wide, 1)
    reach += np.log(priors.over_range) * (logs.censoring > 0).any()
    return float(max(logs.values.max(), largest_median) + reach)
