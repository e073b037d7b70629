"""Fitted models side by side, in one table.

``estimates`` reads each model's parameters, impacts and likelihood under common names.
``table`` finds weights for the models that keep none, tests the residuals, and lays the
columns out.
"""

from skspatial.workflow._compare.table import compare

__all__ = ["compare"]
