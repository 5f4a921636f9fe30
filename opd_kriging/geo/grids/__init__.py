"""The steps from a grid to the X of an estimator, and from arrays back to a grid."""
