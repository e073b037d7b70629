"""The summary of fitted location values, and the table of comparable sales."""

from typing import Any

import numpy as np
import pandas as pd

from skspatial._inputs import Locations, Table, list_some
from skspatial._report.summary import Summary, make_summary
from skspatial.scan._windows.nearest import nearest_rows
from skspatial.workflow._location.averages import Sales

# A category marks districts if a row's nearest neighbour has another level at most this
# many times as often as a random row has.
_MOST_MIXING = 0.2


def find_districts(
    categories: pd.DataFrame, locations: Locations, y: np.ndarray
) -> list[Any]:
    """Return the category columns, such as postcodes, whose levels are areas."""
    if categories.shape[1] == 0:
        return []
    closest = nearest_rows(locations.metric(), y, 1)[:, 0]
    districts = []
    for label, column in categories.items():
        codes, _ = pd.factorize(column, use_na_sentinel=False)
        shares = np.bincount(codes) / len(codes)
        differ_by_chance = 1 - shares @ shares
        if np.mean(codes != codes[closest]) < _MOST_MIXING * differ_by_chance:
            districts.append(label)
    return districts


def comparables_table(
    leading: np.ndarray,
    homes: Table,
    worth: np.ndarray,
    sales: Sales,
    y: np.ndarray,
) -> pd.DataFrame:
    """Lay out ``Sales.leading``, given the worth of each home's features."""
    rows, ranks = np.nonzero(leading[:, :, 0] >= 0)
    positions, weights = leading[rows, ranks].T
    sold = positions.astype(int)
    here = homes.located("LocationValue")
    there = sales.table.located("LocationValue")
    chords = np.linalg.norm(here.metric()[rows] - there.metric()[sold], axis=1)
    columns = {
        "sale": sales.table.index.to_flat_index()[sold],
        "distance": there.distance(chords),
        "weight": weights,
        "price": y[sold],
        "adjusted_price": sales.premiums[sold] + worth[rows],
    }
    index = pd.MultiIndex.from_arrays(
        [homes.index.to_flat_index()[rows], 1 + ranks], names=["home", "rank"]
    )
    return pd.DataFrame(columns, index)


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
