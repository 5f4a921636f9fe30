"""Roots, quadrature, batching, and the unit loss in logarithms."""
