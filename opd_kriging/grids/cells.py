"""Predict the cells of one array block, a bounded number at a time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from ..decision.predictive import LogGaussianPredictive
from ..evaluation.unwrapping import unwrap
from ..inputs.layout import CHUNK_ROWS
from ..inputs.tables import Key
from .georeference import transformer


@dataclass(frozen=True)
class Outputs:
    """The layers to compute."""

    kind: str | None
    confidence_level: float
    quantities: tuple[str, ...]
    quantiles: tuple[float, ...]
    thresholds: tuple[float, ...]

    def of(self, predictive: LogGaussianPredictive, lam: Any) -> dict[str, np.ndarray]:
        """Return each layer's values by name."""
        layers = {"prediction": predictive.opd(lam)}
        if self.kind:
            bounds = predictive.interval(lam, self.kind, self.confidence_level)
            layers["lower"], layers["upper"] = bounds.T
        if self.quantities:
            table = predictive.to_frame(lam, None)
            if unknown := [name for name in self.quantities if name not in table]:
                raise ValueError(f"quantities must be among {tuple(table)}; got {unknown}.")
            layers |= {name: table[name].to_numpy() for name in self.quantities}
        layers |= {f"quantile_{q:.15g}": predictive.quantile(q) for q in self.quantiles}
        return layers | {f"exceedance_{x:.15g}": predictive.exceedance(x) for x in self.thresholds}

    def names(self) -> list[str]:
        """Return the layers' names, which also checks the request."""
        return list(self.of(LogGaussianPredictive([], []), 0.0))


@dataclass(frozen=True)
class CellPredictor:
    """All that a worker needs. `width` is the number of columns for a model without names."""

    estimator: Any
    outputs: Outputs
    columns: list[Key]
    fill_values: list[Any]
    width: int | None
    grid_crs: str | None
    model_crs: str | None


def predict_block(job: CellPredictor, *arrays: np.ndarray, verbose: bool = False) -> np.ndarray:
    """Return the stacked layers, given λ, the cells wanted and then an array for each column."""
    views = np.broadcast_arrays(*arrays)
    shape, size = views[0].shape, views[0].size
    result = np.full((len(job.outputs.names()), size), np.nan)
    reproject = transformer(job.grid_crs, job.model_crs)
    for start in tqdm(range(0, size, CHUNK_ROWS), desc="Grid", unit=" chunks", disable=not verbose):
        cells = np.arange(start, min(start + CHUNK_ROWS, size))
        index = np.unravel_index(cells, shape)
        lam, wanted, *columns = (view[index] for view in views)
        wanted = wanted & ~np.isnan(lam)
        for column, fill in zip(columns, job.fill_values, strict=True):
            wanted &= ~pd.isna(column) & (True if fill is None else column != fill)
        if not wanted.any():
            continue
        columns = [column[wanted] for column in columns]
        if reproject:
            columns[:2] = reproject.transform(*columns[:2])
        frame = pd.DataFrame(dict(zip(job.columns, columns, strict=True)), index=cells[wanted])
        if job.width:
            frame = frame.reindex(columns=range(job.width))
        elif order := [key for key in job.estimator.feature_names_in_ if key in frame]:
            frame = frame[list(dict.fromkeys(order + job.columns))]
        regressor, X = unwrap(job.estimator, frame)
        layers = job.outputs.of(regressor.predict_distribution(X), lam[wanted])
        result[:, cells[wanted]] = list(layers.values())
    return result.reshape(-1, *shape)
