"""The specification search: from OLS to a model with nothing left that pays to mend.

``estimator`` reads the input. ``steps`` goes from model to model, and ``fitting`` fits
and tests each. ``remedies`` says which to try for a fault and why, and
``specification`` scores them. ``report`` tabulates and maps the path, and ``intervals``
allows for it in the impacts.

A *specification* says which terms a model has. A *candidate* is one that was fitted. A
*remedy* is a term that is added against a fault, and it *pays* if it lowers the
criterion.
"""

from skspatial.workflow._search.estimator import SpecificationSearch
