"""Spatial lag models whose dependence varies over the map."""

from skspatial.lag._cluster import ClusterRegression
from skspatial.lag._expansion import ExpansionSLM
from skspatial.lag._stability import LagStabilityTest
from skspatial.lag._zoom import ZoomSLM

__all__ = ["ClusterRegression", "ExpansionSLM", "LagStabilityTest", "ZoomSLM"]
