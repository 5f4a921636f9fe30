"""Other covariances and warps that could as well have given the samples."""
