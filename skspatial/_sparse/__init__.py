"""Exact determinants and traces of sparse matrices, for spatial likelihoods."""

from skspatial._sparse.pattern import COMPLEX_STEP, MOST_DIRECTIONS, FixedPattern

__all__ = ["COMPLEX_STEP", "MOST_DIRECTIONS", "FixedPattern"]
