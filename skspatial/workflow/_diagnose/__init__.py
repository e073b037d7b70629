"""Every test of a fitted model in one table, with what to do next.

``run`` reads the model and its weights, and calls the rest. ``scans`` sets up the two
scans. ``table`` collects the other tests. The usual ones are in ``dependence``,
``classical`` and ``drift``. Those that the verdict goes by are in ``related`` and
``features``, which examine the ``errors`` and use ``score_tests``. ``outliers`` lists
the suspect rows. ``verdict`` names one fault, ``advice`` words it, and ``result``
presents it all.

A *fault* is one kind of structure that is left in the errors, such as "lag". To *pull
in* an outlier is to move its y until its error is an ordinary large one.
"""

from skspatial.workflow._diagnose.result import Diagnosis
from skspatial.workflow._diagnose.run import diagnose

__all__ = ["Diagnosis", "diagnose"]
