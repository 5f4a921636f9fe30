"""Plots, as scikit-learn Display classes. matplotlib loads when the first one is drawn."""

from .coverage import CoverageDisplay, IntervalDisplay
from .losses import AsymmetryDisplay, LossDisplay
from .maps import MapDisplay
from .variogram import VariogramDisplay
from .widths import WidthDisplay

__all__ = [
    "AsymmetryDisplay",
    "CoverageDisplay",
    "IntervalDisplay",
    "LossDisplay",
    "MapDisplay",
    "VariogramDisplay",
    "WidthDisplay",
]
