"""The summary of fitted location values."""

from typing import Any

import numpy as np
import pandas as pd

from skspatial._inputs import Locations, list_some, nearest
from skspatial._report.summary import Summary, make_summary

# A category marks districts if a row's nearest neighbour has another level at most this
# many times as often as a random row has.
_MOST_MIXING = 0.2


def find_districts(categories: pd.DataFrame, locations: Locations) -> list[Any]:
    """Return the category columns, such as postcodes, whose levels are areas."""
    if categories.shape[1] == 0:
        return []
    rows, closest = nearest(locations, 1).nonzero()
    districts = []
    for label, column in categories.items():
        codes, _ = pd.factorize(column, use_na_sentinel=False)
        shares = np.bincount(codes) / len(codes)
        differ_by_chance = 1 - shares @ shares
        if np.mean(codes[rows] != codes[closest]) < _MOST_MIXING * differ_by_chance:
            districts.append(label)
    return districts


def _root_mean_square(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def summarize(
    values: pd.DataFrame,
    weights: np.ndarray,
    premiums: np.ndarray,
    suspect: np.ndarray,
    n_without_neighbors: int,
    districts: list[Any],
) -> Summary:
    """Report how much the location explains, and at which scales.

    ``values`` has a column for each scale and the index of X, and ``suspect`` marks the
    rows whose y was set aside.
    """
    residuals = premiums - values.to_numpy() @ weights
    facts = {
        "Rows": len(values),
        "RMSE of the features alone": _root_mean_square(premiums[~suspect]),
        "RMSE with the location": _root_mean_square(residuals[~suspect]),
    }
    table = pd.DataFrame(
        {
            "cheap (5%)": values.quantile(0.05),
            "median": values.median(),
            "dear (95%)": values.quantile(0.95),
            "weight in location_prediction": weights,
        }
    )
    notes = [
        "A value is what the location adds to y, against the average location. It "
        "comes from the neighbours' sales, and never from the row's own."
    ]
    if districts:
        notes.append(
            f"The levels of {list_some(districts)} are areas, and their effects count "
            "among the features'. So a value compares a location with its own area. "
            "Drop that from X to map the whole value of each location."
        )
    if suspect.any():
        notes.append(
            f"In {suspect.sum()} of the rows ({list_some(values.index[suspect])}), y "
            "is far from what the features and neighbours suggest. Such rows count for "
            "less as neighbours, and not in the RMSE. The next step of a pipeline "
            "still gets their y, so check them."
        )
    if n_without_neighbors:
        notes.append(
            f"{n_without_neighbors} rows have no neighbours at some scale, and take "
            "the average location's value of 0 there."
        )
    return make_summary("The value of a location", facts, {"Scales": table}, notes)
