"""Choose how to simulate. This is the only place that knows there are two ways."""

import numpy as np

from ..model import KrigingModel
from .dense import DenseField
from .interface import Field, Sites

LARGEST_DENSE = 4096


def is_dense(count: int) -> bool:
    """Tell whether this many sites get their whole covariance matrix."""
    return count <= LARGEST_DENSE


def make_field(
    model: KrigingModel,
    sites: Sites,
    uncertain: bool,
    smooth: bool,
    noise: np.ndarray | float = 0.0,
    verbose: bool = False,
) -> Field:
    """Return W at the sites, without ξ if `smooth`, and with independent `noise` in each row."""
    if is_dense(len(sites.mean)):
        return DenseField(model.joint(sites.coordinates, sites.design, uncertain, smooth), noise)
    from .sequential import SequentialField  # This loads numba, which few sites never need.

    return SequentialField(model, sites, uncertain, smooth, noise, verbose)
