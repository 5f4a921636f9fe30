"""What keeps covariates from ruining a map: bounds, logarithms, shrinkage and unseen levels."""
