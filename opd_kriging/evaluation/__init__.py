"""Scores, cross-validation and the choice of λ, built on the regressor's public methods."""
