"""Prediction on xarray grids, in memory or through Dask."""

from .prediction import predict_grid

__all__ = ["predict_grid"]
