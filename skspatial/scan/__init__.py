"""Scan tests for clusters in the mean and the variance."""

from skspatial.scan._estimators import NormalScan, VarianceScan

__all__ = ["NormalScan", "VarianceScan"]
