"""Estimate the steps around the Gaussian model: the warp, non-detects and the local scale."""
