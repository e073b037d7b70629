"""Choose the size of the windows, by how well each predicts rows that it leaves out."""

import math

import numpy as np
import pandas as pd

from skspatial._inputs import Locations
from skspatial.lag._core import SpatialRegression
from skspatial.lag._zoom.windows import LocalModels

_LARGEST_AUTO_ZOOM = 800
_ZOOM_RATIO = 1.5  # of each size that is tried to the one before
_MOST_VALIDATION_ROWS = 1500


def trusted_zoom(n_features: int) -> int:
    """Return the least zoom at which simulated 95% intervals cover about 92%."""
    return max(40, 8 * (n_features + 2))


def _candidate_zooms(n_rows: int, n_features: int) -> list[int]:
    """List sizes from the least trusted one upwards, in even ratios."""
    least = trusted_zoom(n_features)
    most = min(n_rows, max(least, _LARGEST_AUTO_ZOOM))
    n_steps = max(0, round(math.log(most / least, _ZOOM_RATIO)))
    falling = np.geomspace(most, min(least, most), 1 + n_steps)
    return falling.round().astype(int)[::-1].tolist()


def _validation_rows(data: SpatialRegression, locations: Locations) -> np.ndarray:
    """Pick modelled rows that are spread over the map, whatever the rows' order."""
    rows = np.flatnonzero(data.modelled)
    order = np.lexsort([data.y[rows], *locations.xy[rows].T])
    step = math.ceil(len(rows) / _MOST_VALIDATION_ROWS)
    return rows[order[::step]]


def score_zooms(
    models: LocalModels,
    data: SpatialRegression,
    locations: Locations,
    overall_beta: np.ndarray,
    *,
    n_jobs: int | None,
    progress: str,
) -> pd.Series:
    """Return each size's RMSE in predicting rows that their windows have not seen."""
    rows = _validation_rows(data, locations)
    zooms = _candidate_zooms(data.modelled.sum(), data.design.shape[1] - 1)
    by_zoom = models.fit(
        locations.metric()[rows], zooms, left_out=rows, n_jobs=n_jobs, progress=progress
    )
    lag = data.lag_of_y()[rows]
    scores = {}
    for zoom, fits in zip(zooms, by_zoom, strict=True):
        predicted = fits.predict(data.design[rows], lag, overall_beta)
        scores[zoom] = np.sqrt(np.mean((data.y[rows] - predicted) ** 2))
    return pd.Series(scores, name="rmse").rename_axis("zoom")
