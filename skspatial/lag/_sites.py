"""The local models of the training sites, kept so that prediction need not refit."""

from typing import Any

import numpy as np

from skspatial._inputs import Locations
from skspatial.lag._windows import LocalFits


def _site_keys(locations: Locations) -> np.ndarray:
    return locations.xy[:, 0] + 1j * locations.xy[:, 1]


def remember_fits(fits: LocalFits, locations: Locations) -> dict[str, Any]:
    """Keep each training site's model: a row there has the same window."""
    sites, rows = np.unique(_site_keys(locations), return_index=True)
    without_errors = fits._replace(errors=fits.errors[:, :0])
    return {"sites": sites, "fits": without_errors.take(rows)._asdict()}


def recall_fits(
    kept: dict[str, Any] | None, locations: Locations
) -> tuple[LocalFits | None, np.ndarray]:
    """Return the models of the rows that lie at training sites, and mark those rows."""
    keys = _site_keys(locations)
    if kept is None:
        return None, np.zeros(len(keys), dtype=bool)
    found = np.searchsorted(kept["sites"], keys).clip(max=len(kept["sites"]) - 1)
    known = kept["sites"][found] == keys
    return LocalFits(**kept["fits"]).take(found[known]), known
