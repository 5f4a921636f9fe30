"""The OPD predictor from samples, moments, scipy distributions and generating functions."""
