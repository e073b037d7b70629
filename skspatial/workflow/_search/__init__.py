"""The specification search: from OLS to a model with nothing left that pays to mend.

``estimator`` reads the input, and gives ``steps`` a way to fit a model and a way to
diagnose one. ``steps`` goes from model to model: ``remedies`` says which to try for a
fault, and ``specification`` scores each. ``report`` tabulates, words and maps the path.

A *specification* says which terms a model has. A *candidate* is one that was fitted. A
*remedy* is a term that is added against a fault, and it *pays* if it lowers the
criterion.
"""

from skspatial.workflow._search.estimator import SpecificationSearch

__all__ = ["SpecificationSearch"]
