"""Find where a spatial model is wrong, and then model it."""

from skspatial.lag import ExpansionSLM, LagStabilityTest, ZoomSLM
from skspatial.scan import NormalScan, VarianceScan

__version__ = "0.1.0"

__all__ = ["ExpansionSLM", "LagStabilityTest", "NormalScan", "VarianceScan", "ZoomSLM"]
