"""From a predictive distribution to a number or an interval. Nothing here knows of space."""
