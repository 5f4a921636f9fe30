"""Joint draws of the target, given the data."""

import numpy as np
import pandas as pd

from ..kriging import simulation
from .fitted_model import FittedModel, Question


def sample(
    model: FittedModel,
    frame: pd.DataFrame,
    question: Question,
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return joint draws, one to a column."""
    kriging = model.kriging
    kriging.gaussian.require_joint_memory(
        len(frame),
        count,
        f"Drawing {count:,} joint samples at {len(frame):,} sites",
        "Simulate fewer sites at a time. For each site on its own, predict_distribution "
        "gives quantiles and exceedance probabilities with no simulation.",
    )
    coordinates, design, moments = model.encode(frame, question)
    mean, covariance, _ = kriging.joint(coordinates, design, question.uncertain, False)
    if question.observation:
        shift, added = kriging.measurement(moments, model.error_variance)
        mean -= shift
        covariance.flat[:: len(mean) + 1] += added
    draws = simulation.draw(mean, simulation.covariance_root(covariance), count, rng)
    return np.exp(draws if kriging.warp is None else kriging.warp.inverse(draws), out=draws)
