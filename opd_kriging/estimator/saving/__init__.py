"""The estimator's saved state, and its migrations."""
