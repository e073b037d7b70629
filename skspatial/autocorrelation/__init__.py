"""Exact tests of spatial autocorrelation."""

from skspatial.autocorrelation._gq import GQSpatialTest

__all__ = ["GQSpatialTest"]
