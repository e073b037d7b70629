"""Tools that join the estimators to spreg and to each other."""

from skspatial.workflow._diagnose import Diagnosis, diagnose
from skspatial.workflow._spreg import SpregRegressor

__all__ = ["Diagnosis", "SpregRegressor", "diagnose"]
