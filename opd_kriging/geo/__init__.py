"""Prediction and simulation on xarray grids, and prediction for polygons."""

from .areas.prediction import predict_areas
from .prediction import predict_grid
from .simulation import simulate_grid

__all__ = ["predict_areas", "predict_grid", "simulate_grid"]
