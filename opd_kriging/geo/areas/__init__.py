"""Predictions for polygons: cut them into pieces, find their covariates, and average."""
