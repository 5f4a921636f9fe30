"""Linear algebra with the covariance of one Gaussian field, observed with known noise."""
