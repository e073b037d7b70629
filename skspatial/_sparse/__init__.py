"""Exact determinants and traces of sparse matrices, for spatial likelihoods."""

from skspatial._sparse.pattern import COMPLEX_STEP, FixedPattern

__all__ = ["COMPLEX_STEP", "FixedPattern"]
