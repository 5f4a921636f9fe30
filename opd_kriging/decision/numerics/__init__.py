"""Roots, quadrature and batching, which know nothing of losses."""
