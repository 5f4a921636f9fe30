"""What the fields and the limits of saved models must go on being, as statistics of many draws.

``python -m tests.saved_models.fields`` adds the rows that fields.csv lacks. Delete a row only when
its result is being corrected.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from .cases import STATE_VERSION, inputs, saved

PINNED = Path(__file__).with_name("fields.csv")
LEVELS = {"lower": 0.05, "median": 0.5, "upper": 0.95}
MANY = 40_000


def summaries(name, model, count, seed):
    """Return draws of one point, of the mean of all, and of a contrast that tests their ties."""
    draws = model.sample_y(inputs(name)[1], count, seed)
    return {"point": draws[0], "mean": draws.mean(axis=0), "ratio": draws[-1] / draws[-2]}


def area(name, model, count, seed, **options):
    """Return the last table of `predict_blocks`, for all the rows as one area."""
    X = inputs(name)[1]
    options |= {"method": "simulation", "n_samples": count, "random_state": seed}
    return model.predict_blocks(X, np.zeros(len(X)), **options)[-1].iloc[0]


def rows_of(name, model):
    for quantity, draws in summaries(name, model, MANY, 0).items():
        yield quantity, *np.quantile(draws, list(LEVELS.values()))
    bounds = area(name, model, MANY, 0, return_interval="equal_tailed", confidence_level=0.9)
    yield "area", bounds["lower"], np.nan, bounds["upper"]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    table = pd.read_csv(PINNED) if PINNED.exists() else None
    known = set() if table is None else set(zip(table["version"], table["model"], strict=True))
    rows = [
        (version, name, *row)
        for version in range(1, STATE_VERSION + 1)
        for name, (model, _) in saved(version).items()
        if (version, name) not in known
        for row in rows_of(name, model)
    ]
    added = pd.DataFrame(rows, columns=["version", "model", "quantity", *LEVELS])
    pd.concat([table, added]).sort_values(["version", "model"], kind="stable").to_csv(
        PINNED, index=False, float_format="%.6g"
    )
