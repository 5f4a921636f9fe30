"""Quantities with sites of their own, which join the trend as uncertain covariates."""
