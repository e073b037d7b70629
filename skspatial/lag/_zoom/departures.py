"""Which local estimates can be told from the whole sample's value."""

import numpy as np
from scipy import stats


def departs(
    gaps: np.ndarray,
    std_errors: np.ndarray,
    *,
    window_rows: int,
    n_parameters: int,
    alpha: float,
) -> np.ndarray:
    """Mark the gaps that are significant at a false discovery rate of ``alpha``.

    So many tests reach far into the tails, where a window's own variance estimate
    matters: its degrees of freedom are restored, and the law is Student's. The whole
    sample contains the window, so the local error overstates that of the gap. The
    Benjamini-Hochberg rule then allows for the many tests. A gap with no standard
    error is not tested.
    """
    tested = np.isfinite(gaps) & (std_errors > 0)
    marked = np.zeros(len(gaps), dtype=bool)
    df = window_rows - n_parameters
    if tested.any():
        ratios = np.abs(gaps[tested]) / std_errors[tested] * np.sqrt(df / window_rows)
        pvalues = 2 * stats.t.sf(ratios, df)
        marked[tested] = stats.false_discovery_control(pvalues) <= alpha
    return marked
