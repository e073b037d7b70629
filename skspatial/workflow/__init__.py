"""Tools that join the estimators to spreg and to each other."""

from skspatial.workflow._compare import compare
from skspatial.workflow._diagnose import Diagnosis, diagnose
from skspatial.workflow._intervals import LocalIntervals
from skspatial.workflow._location import LocationValue
from skspatial.workflow._search import SpecificationSearch
from skspatial.workflow._spreg import SpregRegressor
