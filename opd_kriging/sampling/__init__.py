"""Where to sample next."""

from .suggestion import suggest_samples

__all__ = ["suggest_samples"]
