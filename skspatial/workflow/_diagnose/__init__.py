"""Every test of a fitted model in one table, with what to do next.

``run`` reads the model and its weights, and hands it to ``continuous`` or to
``counts``. Each test fills a row of the ``table``.
``scans`` sets up the scans, and ``usual`` has the textbook tests.
Those that the ``verdict`` goes by are in ``bias``, ``related`` and ``features``.
``outliers`` lists the suspect rows. ``advice`` words the verdict, and ``result`` and
``page`` present it all.

A *fault* is one kind of structure that is left in the errors, such as "lag".
"""

from skspatial.workflow._diagnose.result import Diagnosis
from skspatial.workflow._diagnose.run import diagnose
