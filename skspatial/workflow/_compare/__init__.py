"""Fitted models side by side, in one table.

``models`` has each one read by its adapter, and finds its weights and its impacts.
``table`` tests the residuals, and lays the columns out.
"""

from skspatial.workflow._compare.table import compare
