"""Prediction and simulation on xarray grids, and prediction for polygons."""

from .areas.conventional import sample_limits
from .areas.prediction import predict_areas
from .prediction import predict_grid
from .simulation import simulate_grid

__all__ = ["predict_areas", "predict_grid", "sample_limits", "simulate_grid"]
