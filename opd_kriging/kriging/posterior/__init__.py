"""The covariances and warps that could have given the samples, and the tail beyond them."""
