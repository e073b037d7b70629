"""Every test of a fitted model in one table, with what to do next.

``run`` reads the model and its weights, and calls the rest. ``scans`` sets up the two
scans. ``table`` collects the other tests from ``dependence``, ``drift``, ``classical``
and ``features``, some of which are ``score_tests``. ``outliers`` lists the suspect
rows, and pulls them in so that those tests can be run again. ``verdict`` names one
fault, ``advice`` words it, and ``result`` presents it all.

A *fault* is one kind of structure that is left in the errors, such as "lag". To *pull
in* an outlier is to move its y to the edge of its neighbours' range.
"""

from skspatial.workflow._diagnose.result import Diagnosis
from skspatial.workflow._diagnose.run import diagnose

__all__ = ["Diagnosis", "diagnose"]
