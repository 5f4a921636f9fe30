"""Covariance models: as users state them, and as solvers and estimators read them."""
