"""From a survey to log-scale predictive moments. Nothing here knows of λ."""
