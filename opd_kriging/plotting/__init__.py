"""Plots, as scikit-learn Display classes. matplotlib loads when the first one is drawn."""

from .cleanup import CleanupDisplay
from .coverage import CoverageDisplay, IntervalDisplay
from .diagnostics import DiagnosticsDisplay
from .losses import AsymmetryDisplay, LossDisplay
from .maps.display import MapDisplay
from .variogram import VariogramDisplay
from .widths import WidthDisplay

__all__ = [
    "AsymmetryDisplay",
    "CleanupDisplay",
    "CoverageDisplay",
    "DiagnosticsDisplay",
    "IntervalDisplay",
    "LossDisplay",
    "MapDisplay",
    "VariogramDisplay",
    "WidthDisplay",
]
