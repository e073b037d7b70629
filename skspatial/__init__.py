"""Find where a spatial model is wrong, and then model it."""

from skspatial import datasets, exceptions
from skspatial._glossary import complete_docstrings
from skspatial._inputs import Neighbors
from skspatial.autocorrelation import GQSpatialTest
from skspatial.comparables import ComparablesRegression
from skspatial.lag import ClusterRegression, ExpansionSLM, LagStabilityTest, ZoomSLM
from skspatial.scan import CountScan, NormalScan, SlopeScan, VarianceScan
from skspatial.submarkets import FunctionalRegression, FunctionalSubmarkets
from skspatial.workflow import (
    Diagnosis,
    LocalIntervals,
    LocationValue,
    SpecificationSearch,
    SpregRegressor,
    compare,
    diagnose,
)

__version__ = "0.5.0"

__all__ = [
    "ClusterRegression",
    "ComparablesRegression",
    "CountScan",
    "Diagnosis",
    "ExpansionSLM",
    "FunctionalRegression",
    "FunctionalSubmarkets",
    "GQSpatialTest",
    "LagStabilityTest",
    "LocalIntervals",
    "LocationValue",
    "Neighbors",
    "NormalScan",
    "SlopeScan",
    "SpecificationSearch",
    "SpregRegressor",
    "VarianceScan",
    "ZoomSLM",
    "compare",
    "datasets",
    "diagnose",
    "exceptions",
]

for _name in __all__:
    if callable(globals()[_name]):
        complete_docstrings(globals()[_name])
