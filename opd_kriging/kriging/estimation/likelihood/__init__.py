"""Estimation by restricted maximum likelihood."""
