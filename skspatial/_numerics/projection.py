"""Orthonormal bases of designs, and what least squares leaves of values."""

import numpy as np

# Cross-products whose eigenvalues span no more than this ratio keep half their digits.
_LEAST_EIGENVALUE = 1e-8


def with_constant(features: np.ndarray) -> np.ndarray:
    """Put a column of ones first."""
    return np.column_stack([np.ones(len(features)), features])


def _orthonormalized(columns: np.ndarray) -> np.ndarray:
    """Make columns orthonormal that are so already, but for some of their digits."""
    triangle = np.linalg.cholesky(columns.T @ columns)
    return columns @ np.linalg.inv(triangle).T


def _varies(design: np.ndarray) -> np.ndarray:
    """Mark the columns that vary by more than their rounding."""
    rounding = 8 * np.finfo(float).eps * np.abs(design[0])
    return np.ptp(np.asfortranarray(design), axis=0) > rounding  # faster by columns


def _useful_columns(design: np.ndarray) -> np.ndarray:
    """Return columns with the same span: none of zeros, and one constant at most."""
    is_useful = _varies(design)
    constants = np.flatnonzero(~is_useful & design[:1].any(axis=0))
    if len(constants):
        # Centring keeps the span, and tells a column far from zero from the constant.
        design = design - design.mean(axis=0)
        design[:, constants[0]] = 1
        is_useful[constants[0]] = True
    if is_useful.all():
        return design
    return design.compress(is_useful, axis=1)


def column_basis(design: np.ndarray) -> np.ndarray:
    """Return orthonormal columns that span a design, whatever its units and rank.

    They are the left singular vectors of the scaled design, the leading one first.
    Cross-products give them three times faster, if no column nearly repeats others.
    """
    design = _useful_columns(np.asarray(design, dtype=float))
    if not design.shape[1]:
        return design
    products = design.T @ design
    norms = np.sqrt(np.diag(products))
    if not norms.all():  # a column so small that its squares vanish
        return column_basis(design[:, norms > 0])
    values, vectors = np.linalg.eigh(products / np.outer(norms, norms))
    if values[0] > _LEAST_EIGENVALUE * values[-1]:
        to_basis = vectors / np.sqrt(values) / norms[:, None]
        return _orthonormalized(design @ to_basis[:, ::-1])
    vectors, singular_values, _ = np.linalg.svd(design / norms, full_matrices=False)
    return vectors[:, singular_values > 1e-10]


def slope_basis(design: np.ndarray) -> np.ndarray:
    """Return orthonormal columns that, with a constant, span a design."""
    centered = design - design.mean(axis=0)
    varies = _varies(design)
    return column_basis(centered[:, varies])


def project_on(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return the fitted values of each column of values, on orthonormal columns."""
    return basis @ (basis.T @ values)


def residuals_on(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return what orthonormal columns leave of each column of values."""
    return values - project_on(values, basis)


def spans(design: np.ndarray, vector: np.ndarray) -> bool:
    """Tell whether a vector is a combination of a design's columns."""
    rest = residuals_on(vector, column_basis(design))
    return bool(np.linalg.norm(rest) <= 1e-7 * np.linalg.norm(vector))


def is_least_squares(residuals: np.ndarray, y: np.ndarray, design: np.ndarray) -> bool:
    """Tell whether residuals are those of the least-squares regression of y.

    A listed class can still be fitted with a penalty or a constraint. The tolerance
    admits iterative solvers and single precision.
    """
    expected = residuals_on(y, column_basis(design))
    gap = np.linalg.norm(residuals - expected)
    return bool(gap <= 1e-3 * np.linalg.norm(expected))
