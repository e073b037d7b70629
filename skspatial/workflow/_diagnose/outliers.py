"""The suspect rows.

A row is compared with the median of its nearest rows, so a district that is merely too
high or too low looks neither noisy nor full of outliers.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from skspatial._inputs import FittedModel, Table, list_some
from skspatial._numerics.outliers import OUTLYING_SIZES, is_outlying, typical_size
from skspatial._numerics.projection import column_basis
from skspatial._runtime.parallel import n_threads
from skspatial._runtime.shared import Shared
from skspatial.scan._statistics.robust import AROUND, CLOSE
from skspatial.scan._windows.nearest import nearest_rows


def find_outliers(
    errors: np.ndarray,
    points: np.ndarray,
    index: pd.Index,
    *,
    n_jobs: int | None = 1,
    shared: Shared | None = None,
) -> pd.DataFrame:
    """Describe the rows that lie far beyond their neighbours' errors, worst first."""
    neighbors = nearest_rows(points, errors, AROUND, n_threads(n_jobs), shared)
    close = np.sort(errors[neighbors[:, :CLOSE]], axis=1)
    # Against the close rows' middle range, the rim of a sharp cluster is not outlying.
    low, levels, high = np.quantile(close, [0.2, 0.5, 0.8], axis=1, method="midpoint")
    gaps = np.abs(errors - levels)
    usual_gap = typical_size(gaps)
    # A row is judged by the gaps around it, but never more strictly than by the usual.
    gaps = np.minimum(gaps, OUTLYING_SIZES * usual_gap)
    totals = sum(gaps[column] for column in neighbors.T)
    scales = np.maximum(totals / neighbors.shape[1], usual_gap)

    beyond = np.maximum(low - errors, errors - high)
    rows = np.flatnonzero(beyond > OUTLYING_SIZES * scales)
    scores = (errors[rows] - levels[rows]) / scales[rows]
    worst_first = np.argsort(-np.abs(scores), kind="stable")
    rows = rows[worst_first]
    columns = {
        "position": rows,
        "error": errors[rows],
        "local_median": levels[rows],
        "score": scores[worst_first],
    }
    return pd.DataFrame(columns, index[rows])


class Suspects(NamedTuple):
    """The table of outliers, and by feature those of them that decide its slope."""

    table: pd.DataFrame
    deciding: dict[str, pd.Index]


def _errors_without(model: FittedModel, far: np.ndarray) -> np.ndarray:
    """Return the far rows' errors in a fit to the others, at the others' variance."""
    assert model.design is not None
    basis = column_basis(model.design)
    inverse = np.linalg.pinv(basis[~far].T @ basis[~far], hermitian=True, rtol=1e-12)
    slopes = inverse @ (basis[~far].T @ model.innovations[~far])
    leverages = np.sum(basis[far] @ inverse * basis[far], axis=1)
    return (model.innovations[far] - basis[far] @ slopes) / np.sqrt(1 + leverages)


def find_suspects(model: FittedModel, table: Table, n_jobs: int | None) -> Suspects:
    """List the outliers. A row with a far feature is judged by the others' fit.

    Such a row pulls the fit through itself, and so has a small error however wrong.
    """
    features = {} if model.design is None else model.features()
    is_far = {
        name: is_outlying(values)
        for name, values in features.items()
        if len(pd.unique(values)) > 2
    }
    errors = model.innovations.copy()
    far = np.any([np.zeros(len(table), dtype=bool), *is_far.values()], axis=0)
    if 0 < far.mean() < 0.5:
        errors[far] = _errors_without(model, far)
    points = table.located("diagnose").metric()
    found = find_outliers(
        errors, points, table.index, n_jobs=n_jobs, shared=table.shared
    )

    rows = found["position"].to_numpy()
    deciding = {}
    for name, marks in is_far.items():
        squares = (features[name] - np.median(features[name])) ** 2
        own = rows[marks[rows]]
        if squares[own].sum() > squares.sum() / 2:
            deciding[name] = table.index[own]
    return Suspects(found, deciding)


def about_far_features(deciding: dict[str, pd.Index]) -> str:
    """Name the features whose slopes rest on suspect rows."""
    return " ".join(
        f"The slope of {name!r} rests on {len(rows):,} of the rows "
        f"({list_some(rows)}), whose values of it lie far from the rest and do not fit "
        "the other rows' line. Check those for typing errors, or transform the feature."
        for name, rows in deciding.items()
    )
