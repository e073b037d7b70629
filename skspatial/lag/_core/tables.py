"""What the user reads of a fit: its parameters, and why it did not converge."""

import numpy as np
import pandas as pd
from scipy import stats

_REASONS = {
    "iteration limit": " in max_iter steps. Raise max_iter.",
    "boundary": ": the dependence stopped at its limit, the edge of the admissible "
    "region beyond which effects would grow without end. So the standard errors and "
    "tests do not hold. Reconsider w and the features.",
    "no restricted peak": ": these rows are too few, or the dependence too near its "
    "limit, for REML to have a solution. The estimates are those of maximum "
    "likelihood, which understates the dependence and the errors.",
    "exact fit": ": the features and the lags fit y exactly, so no error is left to "
    "model. Check that y was not computed from them.",
    "zero variance": ": the model fits one variance group exactly, so that group rules "
    "it. Merge the group with another.",
    "unsettled variances": ": the groups' variances did not settle. Merge the smallest "
    "variance groups with others.",
}
ROBUST_NOTE = "The standard errors and tests allow for uneven noise."


def explain_status(status: str) -> str:
    """Say why a fit with this status did not converge, and what to do."""
    return f"The fit did not converge{_REASONS[status]}"


def parameter_names(features: list[str], others: list[str]) -> list[str]:
    """Name the intercept, the features' slopes and then the other parameters.

    A feature that bears another parameter's name, such as "rho", is marked, so that a
    name finds one row of the table.
    """
    taken = {"intercept", *others}
    slopes = [f"{name} (feature)" if name in taken else name for name in features]
    return ["intercept", *slopes, *others]


def parameter_table(
    names: list[str], estimates: np.ndarray, covariance: np.ndarray
) -> pd.DataFrame:
    """Return the estimates with their standard errors and two-sided normal tests."""
    variances = covariance.diagonal()  # a fit that failed may leave them unusable
    std_errors = np.sqrt(np.where(variances > 0, variances, np.nan))
    z = estimates / std_errors
    columns = {
        "estimate": estimates,
        "std_error": std_errors,
        "z": z,
        "pvalue": 2 * stats.norm.sf(np.abs(z)),
    }
    return pd.DataFrame(columns, index=names)
