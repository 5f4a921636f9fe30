"""The paper's estimation: the semivariogram, its fit, and iterated GLS."""
