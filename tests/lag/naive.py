"""Dense twins of the lag kernels. They import nothing from the package."""

import numpy as np
from scipy.optimize import minimize_scalar


def information(w, X, terms, beta, rho, sigma2):
    """Return the expected information of (beta, gamma, sigma²)."""
    n, k = X.shape
    g = w @ np.linalg.inv(np.eye(n) - rho[:, None] * w)
    gs = [term[:, None] * g for term in terms.T]
    columns = np.column_stack([X, *(gi @ X @ beta for gi in gs)])
    matrix = np.pad(columns.T @ columns / sigma2, (0, 1))
    for i, gi in enumerate(gs):
        matrix[k + i, -1] = matrix[-1, k + i] = np.trace(gi) / sigma2
        for j, gj in enumerate(gs):
            matrix[k + i, k + j] += np.trace(gi @ gj) + np.trace(gi.T @ gj)
    matrix[-1, -1] = n / (2 * sigma2**2)
    return matrix


def corrected_step(w, X, terms, y, rho):
    """Return a step in gamma on the residuals' score, beta, and both's covariance."""
    (n, k), to_beta = X.shape, np.linalg.pinv(X)
    m, beta = np.eye(n) - X @ to_beta, to_beta @ (y - rho * (w @ y))
    errors = y - rho * (w @ y) - X @ beta
    sigma2 = errors @ errors / (n - k)
    g = w @ np.linalg.inv(np.eye(n) - rho[:, None] * w)
    bs = [m @ (term[:, None] * g) @ m for term in terms.T]
    traces, means = np.trace(bs, axis1=1, axis2=2), terms * (g @ X @ beta)[:, None]
    score = terms.T @ (w @ y * errors) / sigma2 - traces
    matrix = np.array([[np.trace((a + a.T) @ b) for a in bs] for b in bs])
    matrix += means.T @ m @ means / sigma2 - 2 * np.outer(traces, traces) / (n - k)
    loadings = np.vstack([-to_beta @ means, np.eye(len(bs))])
    covariance = loadings @ np.linalg.inv(matrix) @ loadings.T
    covariance[:k, :k] += sigma2 * to_beta @ to_beta.T
    return np.linalg.solve(matrix, score), beta, covariance


def scores_without_echoes(w, X, terms, y, rho):
    """Return the scores of the terms of rho, and their covariance."""
    n = len(y)
    m = np.eye(n) - X @ np.linalg.pinv(X)
    g = w @ np.linalg.inv(np.eye(n) - rho[:, None] * w)
    errors = m @ (y - rho * (w @ y))
    variances = errors**2 / np.diag(m)
    z = w @ y - np.diag(g @ m) / np.diag(m) * errors
    instruments = m @ (terms * z[:, None])
    pairs = g * (g @ m).T * np.outer(variances, variances) * (1 - np.eye(n))
    covariance = instruments.T @ (instruments * variances[:, None])
    covariance += terms.T @ (pairs + pairs.T) @ terms / 2
    return instruments.T @ errors, covariance


def window_with_kept_edges(w, X, y, rows):
    """Return (beta, rho, sigma²) and the standard errors of beta and rho."""
    block, lag, X, inside = w[np.ix_(rows, rows)], (w @ y)[rows], X[rows], y[rows]
    m = len(rows)

    def fitted(rho):
        beta = np.linalg.lstsq(X, inside - rho * lag)[0]
        return beta, np.mean((inside - rho * lag - X @ beta) ** 2)

    def loss(rho):
        log_det = np.linalg.slogdet(np.eye(m) - rho * block)[1]
        return m / 2 * np.log(fitted(rho)[1]) - log_det

    rho = minimize_scalar(loss, bounds=(-0.9999, 0.9999), options={"xatol": 1e-10}).x
    beta, sigma2 = fitted(rho)
    g = block @ np.linalg.inv(np.eye(m) - rho * block)
    outside = lag - block @ inside
    columns = np.column_stack([X, g @ (X @ beta + rho * outside) + outside])
    matrix = np.pad(columns.T @ columns / sigma2, (0, 1))
    matrix[-2, -2] += np.trace(g @ g) + np.trace(g.T @ g)
    matrix[-2, -1] = matrix[-1, -2] = np.trace(g) / sigma2
    matrix[-1, -1] = m / (2 * sigma2**2)
    return np.r_[beta, rho, sigma2], np.sqrt(np.diag(np.linalg.inv(matrix)))[:-1]
