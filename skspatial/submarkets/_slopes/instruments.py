"""Pooled two-stage least squares within zones, and its test of the instruments."""

import numpy as np
from scipy import stats

from skspatial.submarkets._slopes.sums import Roles, ZoneData
from skspatial.submarkets._slopes.surface import SIGNIFICANCE


def first_stage_matrix(data: ZoneData, roles: Roles) -> np.ndarray:
    """Return the matrix that turns the variables into the features' fitted values.

    Without instruments it picks out the features themselves.
    """
    n_features = roles.n_features
    if not roles.instruments:
        return np.eye(data.n_variables, n_features)
    gram = data.products.sum(axis=0)
    exogenous = roles.instruments + roles.controls
    to_fitted = np.zeros((data.n_variables, n_features))
    to_fitted[exogenous] = np.linalg.lstsq(
        gram[np.ix_(exogenous, exogenous)], gram[exogenous, :n_features]
    )[0]
    return to_fitted


def pooled_contrast(data: ZoneData, to_fitted: np.ndarray) -> np.ndarray:
    """Return the contrast of the model with one slope per feature."""
    n_features = to_fitted.shape[1]
    moments = to_fitted.T @ data.products.sum(axis=0)
    slopes = np.linalg.lstsq(moments[:, :n_features], moments[:, -1])[0]
    contrast = np.zeros(data.n_variables)
    contrast[:n_features] = -slopes
    contrast[-1] = 1
    return contrast


def instruments_disagree(data: ZoneData, roles: Roles) -> bool:
    """Apply Sargan's test, which needs more instruments than varying features."""
    n_spare = len(roles.instruments) - len(roles.varying)
    if n_spare < 1:
        return False
    gram = data.products.sum(axis=0)
    exogenous = roles.instruments + roles.controls
    contrast = pooled_contrast(data, first_stage_matrix(data, roles))
    moments = gram[exogenous] @ contrast
    slopes = np.linalg.lstsq(gram[np.ix_(exogenous, exogenous)], moments)[0]
    r_squared = moments @ slopes / (contrast @ gram @ contrast)
    statistic = (data.n_rows - data.n_zones) * r_squared
    return bool(stats.chi2.sf(statistic, n_spare) < SIGNIFICANCE)
