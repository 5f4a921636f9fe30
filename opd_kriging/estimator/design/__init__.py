"""From the columns of X, and from secondaries, to the design matrix that kriging sees."""
