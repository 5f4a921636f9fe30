"""Predict the cells of one array block, a bounded number at a time."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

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


class Packing(NamedTuple):
    """How a raster that was opened without decoding stores its values."""

    nodata: list[Any]
    scale: float
    offset: float

    @classmethod
    def of(cls, layer: Any) -> Self:
        """Read the attributes of a DataArray."""
        codes = [layer.attrs.get(name, []) for name in ("_FillValue", "missing_value", "nodata")]
        nodata = [code for group in codes for code in np.ravel(group)]
        return cls(nodata, layer.attrs.get("scale_factor", 1), layer.attrs.get("add_offset", 0))

    def present(self, values: np.ndarray) -> np.ndarray:
        """Tell which cells have a value."""
        return ~pd.isna(values) & ~np.isin(values, self.nodata)

    def unpacked(self, values: np.ndarray) -> np.ndarray:
        """Return the values in their own units."""
        return values if (self.scale, self.offset) == (1, 0) else values * self.scale + self.offset


@dataclass(frozen=True)
class CellPredictor:
    """All that a worker needs. `width` is the number of columns for a model without names."""

    estimator: Any
    outputs: Outputs
    columns: list[Key]
    packings: list[Packing]
    width: int | None
    grid_crs: str | None
    model_crs: str | None


def predict_block(job: CellPredictor, *arrays: np.ndarray, verbose: bool = False) -> np.ndarray:
    """Return the stacked layers, given the cells wanted, λ and then an array for each column."""
    shape = np.broadcast_shapes(*(array.shape for array in arrays))
    views, size = np.broadcast_arrays(*map(np.atleast_1d, arrays)), int(np.prod(shape))
    result = np.full((len(job.outputs.names()), size), np.nan)
    reproject = transformer(job.grid_crs, job.model_crs)
    for start in tqdm(range(0, size, CHUNK_ROWS), desc="Grid", unit=" chunks", disable=not verbose):
        cells = np.arange(start, min(start + CHUNK_ROWS, size))
        index = np.unravel_index(cells, views[0].shape)
        wanted, *stored = (view[index] for view in views)
        layers = list(zip(job.packings, stored, strict=True))
        for packing, values in layers:
            wanted &= packing.present(values)
        if not wanted.any():
            continue
        lam, *columns = (packing.unpacked(values[wanted]) for packing, values in layers)
        if reproject:
            columns[:2] = reproject.transform(*columns[:2])
        frame = pd.DataFrame(dict(zip(job.columns, columns, strict=True)), index=cells[wanted])
        if job.width:
            frame = frame.reindex(columns=range(job.width))
        elif order := [key for key in job.estimator.feature_names_in_ if key in frame]:
            frame = frame[list(dict.fromkeys(order + job.columns))]
        regressor, X = unwrap(job.estimator, frame)
        found = job.outputs.of(regressor.predict_distribution(X), lam)
        result[:, cells[wanted]] = list(found.values())
    return result.reshape(-1, *shape)
