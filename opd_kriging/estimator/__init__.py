"""The regressor and its wiring: the only code that joins inputs, kriging and decisions."""
