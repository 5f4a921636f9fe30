"""Find the cells that cannot count as under a standard, where no area is there to be warned of."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..alerts import WarningKind, recording, repeat, warn
from ..cleanup.fields import true_distribution
from ..estimator.regressor import model_of
from ..geo.areas.evidence import OF_POINTS
from ..geo.areas.samples import Spread, areas_at, nearest_samples
from ..inputs.flags import BELOW


def unlike_the_samples(regressor: Any, X: Any) -> np.ndarray:
    """Flag and warn of the cells whose covariates would keep an area from being cleared."""
    model, sites = model_of(regressor), regressor.get_sites(X)
    with recording(quiet=True) as heard:
        true_distribution(regressor, model.read(X))
    repeat(alerts := [alert for alert in heard if alert.kind in OF_POINTS])
    flagged = np.isin(np.arange(len(sites)), [row for alert in alerts for row in alert.rows])
    whole = Spread(sites, np.zeros(len(sites), dtype=int), np.ones(len(sites)))
    for name, places, _ in model.design.extreme_readings(model.kriging):
        for rows in areas_at(regressor, whole, places).values():
            flagged[KDTree(sites[:, :2]).query(places[rows, :2])[1]] = True
            warn(
                f"The secondary {name!r} has readings far beyond its range at the samples. Check "
                "those readings, and sample there before clearing.",
                WarningKind.OUTSIDE_RANGE,
            )
    return flagged


def hidden_by_non_detects(regressor: Any, X: Any, threshold: float) -> np.ndarray:
    """Flag and warn of the cells whose nearest sample has a reporting limit above the standard."""
    cells = np.arange(len(sites := regressor.get_sites(X)))
    near = nearest_samples(regressor, Spread(sites, cells, np.ones(len(cells))))
    near = near[(near["site_code"] == BELOW) & (near["site_result"] > threshold)]
    if len(near):
        warn(
            f"Non-detects have reporting limits of up to {near['site_result'].max():.4g}, above "
            f"the threshold of {threshold:g}, so the ground nearest to them does not count as "
            "under it. Have them analysed again with a lower limit.",
            WarningKind.REPORTING_LIMIT,
        )
    return np.isin(cells, near["area"])
