"""The local models of the training sites, kept so that prediction need not refit."""

from typing import Any

import numpy as np

from skspatial._inputs import Locations
from skspatial.lag._zoom.windows import LocalFits, LocalModels


def _site_keys(locations: Locations) -> np.ndarray:
    """Return each location as one complex number, which NumPy can sort and search."""
    return locations.xy[:, 0] + 1j * locations.xy[:, 1]


def remember_fits(fits: LocalFits, locations: Locations) -> dict[str, Any]:
    """Keep each training site's model: a row there has the same window."""
    sites, rows = np.unique(_site_keys(locations), return_index=True)
    without_errors = fits._replace(std_errors=fits.std_errors[:, :0])
    return {"sites": sites, "fits": without_errors.take(rows)._asdict()}


def fits_about(
    locations: Locations,
    kept: dict[str, Any],
    models: LocalModels,
    zoom: int,
    n_jobs: int | None,
) -> LocalFits:
    """Return the model about each location. Only those not ``kept`` are fitted."""
    keys = _site_keys(locations)
    site = np.searchsorted(kept["sites"], keys).clip(max=len(kept["sites"]) - 1)
    is_known = kept["sites"][site] == keys
    parts = [LocalFits(**kept["fits"]).take(site[is_known])]
    if not is_known.all():
        parts += models.fit(locations.metric()[~is_known], [zoom], n_jobs=n_jobs)
    rows_of_parts = np.append(np.flatnonzero(is_known), np.flatnonzero(~is_known))
    return LocalFits.join(parts).take(np.argsort(rows_of_parts))
