"""Pooled two-stage least squares within zones, and its test of the instruments."""

import numpy as np
from scipy import stats

from skspatial.submarkets._roles import Roles
from skspatial.submarkets._sums import ZoneData


def first_stage(data: ZoneData, roles: Roles) -> np.ndarray:
    """Return the matrix that turns the variables into the features' fitted values."""
    gram, k = data.products.sum(axis=0), roles.n_features
    if not roles.instruments:
        return np.eye(len(gram), k)
    sources, fitted = roles.instruments + roles.controls, np.zeros((len(gram), k))
    fitted[sources] = np.linalg.lstsq(gram[sources][:, sources], gram[sources, :k])[0]
    return fitted


def pooled_contrast(data: ZoneData, fitted: np.ndarray) -> np.ndarray:
    """Return the residual of one slope per feature, as a sum of the variables."""
    moments, k = fitted.T @ data.products.sum(axis=0), fitted.shape[1]
    contrast = np.eye(len(fitted))[-1]
    contrast[:k] = -np.linalg.lstsq(moments[:, :k], moments[:, -1])[0]
    return contrast


def instruments_disagree(data: ZoneData, roles: Roles) -> bool:
    """Apply Sargan's test, at 0.1%."""
    spare = len(roles.instruments) - len(roles.varying)
    if spare < 1:
        return False
    gram, sources = data.products.sum(axis=0), roles.instruments + roles.controls
    contrast = pooled_contrast(data, first_stage(data, roles))
    moments = gram[sources] @ contrast
    explained = moments @ np.linalg.lstsq(gram[sources][:, sources], moments)[0]
    share = explained / (contrast @ gram @ contrast)
    return bool(stats.chi2.sf(share * (data.counts - 1).sum(), spare) < 0.001)
