"""The covariance's parameters with their intervals, as a table."""

import numpy as np
import pandas as pd

from ..kriging.covariance.process import Parameter
from ..kriging.estimation.parameter_intervals import parameter_intervals
from .fitted_model import FittedModel


def covariance_table(model: FittedModel, level: float) -> pd.DataFrame:
    """Return a row for each parameter that the covariance uses."""
    kriging = model.kriging
    if kriging.estimated is None:
        raise ValueError(
            "This model was saved by an earlier release, which did not record the parameters that "
            "were estimated. Fit it again."
        )
    process, intervals = kriging.process, parameter_intervals(kriging, model.record.lags, level)
    keys = []
    for number, part in enumerate(process.structures):
        used = {
            "partial_sill": True,
            "range": True,
            "azimuth": part.minor_ratio != 1,
            "minor_ratio": part.minor_ratio != 1,
            "vertical_ratio": part.vertical_ratio != 1,
            "smoothness": part.correlation.smoothness_bounds is not None,
        }
        keys += [
            key for name in used if (key := Parameter(name, number)) in intervals or used[name]
        ]
    rows = {}
    for key in [*keys, Parameter("nugget")]:
        estimate, (lower, upper) = process.value(key), intervals.get(key, (np.nan, np.nan))
        # An estimate can sit on a bound, such as a nugget of 0, that a posterior only approaches.
        numbers = np.array([estimate, np.minimum(lower, estimate), np.maximum(upper, estimate)])
        if key.name == "nugget":
            numbers += kriging.survey.mean_error_variance
        suffix = f"_{key.part + 1}" if key.part is not None and len(process.structures) > 1 else ""
        rows[key.name + suffix] = *numbers, key not in intervals
    columns = ["estimate", "lower", "upper", "held"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("parameter")
