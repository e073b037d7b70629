"""Find where a spatial model is wrong, and then model it."""

from skspatial.autocorrelation import GQSpatialTest
from skspatial.lag import ExpansionSLM, LagStabilityTest, ZoomSLM
from skspatial.scan import NormalScan, VarianceScan
from skspatial.submarkets import FunctionalRegression, FunctionalSubmarkets

__version__ = "0.1.0"

__all__ = [
    "ExpansionSLM",
    "FunctionalRegression",
    "FunctionalSubmarkets",
    "GQSpatialTest",
    "LagStabilityTest",
    "NormalScan",
    "VarianceScan",
    "ZoomSLM",
]
