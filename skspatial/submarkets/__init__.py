"""Smooth maps of hedonic prices, and the submarkets that they imply."""

from skspatial.submarkets._regression import FunctionalRegression
from skspatial.submarkets._submarkets import FunctionalSubmarkets

__all__ = ["FunctionalRegression", "FunctionalSubmarkets"]
