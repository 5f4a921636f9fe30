"""The Meuse and Jura surveys. Their licence and credit are in `data/README.md`."""

from .surveys import load_jura, load_meuse

__all__ = ["load_jura", "load_meuse"]
