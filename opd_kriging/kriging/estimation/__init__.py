"""Learn a model's parameters from a survey."""
