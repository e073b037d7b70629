"""Tests of whether rho or the slopes drift over the map."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from skspatial._inputs import (
    FittedModel,
    Locations,
    column_basis,
    slope_basis,
    standardize_rows,
    with_constant,
)
from skspatial.lag._stability import LagStabilityTest, why_untestable
from skspatial.workflow._diagnose.rows import Row, skipped, try_to_fit
from skspatial.workflow._diagnose.score_tests import ScoreTests

_MOST_SLOPES = 20
# A quadratic rho is tested, and not a linear one, with so many rows for each
# coefficient. Each of them then drifts by six terms, so there must not be too many.
_ROWS_FOR_DEGREE_TWO = 60
_MOST_COEFFICIENTS_FOR_DEGREE_TWO = 12


def rho_drift(model: FittedModel, links: sparse.csr_array, place: Locations) -> Row:
    """Run the robust test of a constant rho, if the model can be its null."""
    if model.name is None or model.short_of_least_squares:
        return skipped("only for OLS and constant-rho lag models")
    problem = why_untestable(model)
    if problem:
        return skipped(f"the model {problem}")
    assert model.exogenous is not None
    n_coefficients = slope_basis(model.exogenous).shape[1] + 1
    most = min(len(model.y) / _ROWS_FOR_DEGREE_TWO, _MOST_COEFFICIENTS_FOR_DEGREE_TWO)
    degree = 2 if n_coefficients <= most else 1
    if model.weights is None:
        model = replace(model, weights=standardize_rows(links))
    test = LagStabilityTest(degree=degree, robust=True)
    sites = place.geometry(pd.RangeIndex(len(model.y)))
    problem = try_to_fit(test, sites, replace(model, labels=None))
    if problem:
        return skipped(problem)
    note = f"robust, degree {degree}"
    if model.weighted:
        note += ", without the rows' weights"
    return Row(test.statistic_, test.pvalue_, note)


def quadratic_trend(place: Locations) -> np.ndarray:
    """Return a basis of the polynomials of degree two in the coordinates."""
    centered = place.planar() - place.planar().mean(axis=0)
    spreads = centered.std(axis=0)
    x, y = (centered / np.where(spreads > 0, spreads, 1)).T
    return slope_basis(np.column_stack([x, y, x * x, x * y, y * y]))


def slope_drift(model: FittedModel, place: Locations, errors: np.ndarray) -> Row:
    """Test for slopes that are quadratic in the coordinates."""
    if model.exogenous is None or model.design is None:
        return skipped("only for linear models")
    n = len(model.y)
    trend = quadratic_trend(place)
    not_dummies = [len(pd.unique(column)) > 2 for column in model.exogenous.T]
    features = slope_basis(model.exogenous[:, not_dummies])
    note = "robust, degree 2"
    if features.shape[1] > _MOST_SLOPES:
        note += f", only the features' {_MOST_SLOPES} leading components"
        features = features[:, :_MOST_SLOPES]
    known = column_basis(with_constant(np.hstack([model.design, trend])))
    drifts = (features[:, :, None] * trend[:, None]).reshape(n, -1)
    if drifts.shape[1] == 0 or n < 3 * (known.shape[1] + drifts.shape[1]):
        return skipped("too few rows or features")
    found = ScoreTests(errors, known, drifts).test()
    if found.df == 0:
        return skipped("the design spans the drift")
    return Row(found.statistic, found.pvalue, note)
