"""Warnings about coordinates that are valid, and probably wrong."""

import numpy as np
import pandas as pd

from skspatial._inputs.places.locations import Locations
from skspatial._inputs.tables.labels import list_some
from skspatial._warnings import warn

# A new row is far if it lies this many times the fit's extent outside it.
_FAR_EXTENTS = 4
# Training rows are far if they are at most this share of all, and this many times as
# far from the middle as any of the others.
_FAR_SHARE = 0.1
_FAR_JUMP = 4


def warn_if_degrees(locations: Locations, reason: str) -> None:
    """Warn that coordinates without a CRS are within the range of lon/lat."""
    largest = np.abs(locations.xy).max(axis=0)
    if locations.crs is None and largest.min() <= 90 and largest.max() <= 360:
        warn(
            f"{reason}, but no CRS is known, so distances are planar. For longitude "
            "and latitude (in that order) pass crs='EPSG:4326'.",
        )


def _find_far_rows(locations: Locations) -> tuple[np.ndarray, float]:
    """Mark the few rows beyond a wide empty belt, and say how far out the others lie.

    Remote rows of a real map thin out by degrees, and leave no such belt.
    """
    # Geocoders give (0, 0) for "not found", and may do so for many rows.
    at_origin = ~locations.xy.any(axis=1)
    if at_origin.mean() >= 0.5:
        at_origin = np.zeros_like(at_origin)
    points = locations.metric()
    middle = np.median(points[~at_origin], axis=0)
    distances = locations.distance(np.linalg.norm(points - middle, axis=1))

    others = distances[~at_origin]
    n_inner = len(others) - int(_FAR_SHARE * len(others))
    outer = np.sort(np.partition(others, n_inner - 1)[n_inner - 1 :])
    jumps = np.flatnonzero(outer[1:] > _FAR_JUMP * outer[:-1])
    reach = outer[jumps[0]] if len(jumps) else outer[-1]
    if reach == 0 or len(others) < 10:
        return np.zeros(len(points), dtype=bool), reach
    far = (distances > reach) & (~at_origin | (distances > 2 * reach))
    return far, reach


def warn_of_far_rows(locations: Locations, index: pd.Index) -> None:
    """Warn of a few training rows that lie far from the rest."""
    far, reach = _find_far_rows(locations)
    if not far.any():
        return
    x, y = locations.xy[far][0]
    unit = " m" if locations.geographic else ""
    warn(
        f"{far.sum()} of {len(far)} rows ({list_some(index[far])}) lie far from the "
        f"rest, which are within {reach:.3g}{unit} of their middle. The first is at "
        f"({x:.7g}, {y:.7g}). Such rows are often failed geocodes, or have a lost sign "
        "or swapped coordinates, and they distort trends, zones and windows. Mend or "
        "drop them."
    )


def warn_if_far_from_fit(new: Locations, bounds: np.ndarray) -> None:
    """Warn of new rows that are absurdly far from the training rows' ``bounds``."""
    low, high = bounds
    extent = np.linalg.norm(high - low)
    points = new.metric()
    gaps = np.linalg.norm(points - np.clip(points, low, high), axis=1)
    far = gaps > _FAR_EXTENTS * extent
    fitted_in_metres = not new.geographic and np.abs(bounds).max() > 3600
    if fitted_in_metres:
        # Degrees may lie close to a projection's origin, and so to a large map.
        like_degrees = (np.abs(points) <= 360).all(axis=1)
        far |= like_degrees & (gaps > 0.01 * extent)
    if extent > 0 and far.any():
        warn(
            f"{far.sum()} of {len(far)} rows lie far from the rows of the fit, by up "
            f"to {gaps.max() / extent:.3g} times their extent. Check the units, the "
            "CRS and the order of the coordinates."
        )
