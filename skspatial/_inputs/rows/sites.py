"""Which new rows stand where, and when, a training row stood."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skspatial._inputs.dates.clocks import on_one_scale
from skspatial._inputs.places.locations import Locations, built_once
from skspatial._inputs.tables.labels import match_levels
from skspatial._inputs.tables.table import Table

# Two places are one site within this share of the map's extent: a millimetre in 10 km.
# That is wide enough for a round trip through another CRS.
_SAME_SITE = 1e-7


@dataclass(frozen=True)
class SiteCodes:
    """Numbers that are equal where a new row and a training row share a site.

    ``new`` has one for each row, negative away from all training sites. ``train`` has
    shape (1, n_train), or (2, n_train) if some new rows went through float32. The
    second numbering is of the training rows rounded likewise, which can merge close
    sites.
    """

    train: np.ndarray
    new: np.ndarray

    def shared(self, train_rows: np.ndarray) -> np.ndarray:
        """Mark the new rows that are at the site of the training row given for each."""
        return (self.train[:, train_rows] == self.new).any(axis=0)

    def split_by(self, train_groups: np.ndarray, new_groups: np.ndarray) -> "SiteCodes":
        """Tell sites apart by groups numbered from 0; a new row's may be -1."""
        n_groups = max(train_groups.max(), new_groups.max()) + 1
        train = self.train * n_groups + train_groups
        new = np.where(new_groups >= 0, self.new * n_groups + new_groups, -1)
        return SiteCodes(train, np.where(np.isin(new, train), new, -1))


@built_once
def _in_float32(locations: Locations) -> Locations | None:
    """Return the locations rounded to float32, or None if that changes nothing."""
    xy = locations.xy.astype(np.float32).astype(float)
    return None if np.array_equal(xy, locations.xy) else replace(locations, xy=xy)


@built_once
def _site_radius(locations: Locations) -> float:
    extent = np.ptp(locations.metric(), axis=0).max()
    return locations.tolerance() + _SAME_SITE * extent


def _look_up(train: Locations, xy: np.ndarray) -> np.ndarray:
    """Return the code of the training site at each point, or -1."""
    radius = _site_radius(train)
    distance, closest = train.tree().query(
        Locations(xy, train.crs).metric(),
        distance_upper_bound=2 * radius + 1e-150,  # the bound is exclusive, and squared
    )
    near = distance <= radius
    codes = np.full(len(xy), -1)
    codes[near] = train.site_codes()[closest[near]]
    return codes


def match_places(train: Locations, new: Locations) -> SiteCodes:
    """Number the sites by place alone. Either side may have gone through float32."""
    train_codes = [train.site_codes()]
    new_codes = _look_up(train, new.xy)
    rounded_xy = new.xy.astype(np.float32).astype(float)
    was_rounded = (rounded_xy == new.xy).all(axis=1)
    rounded_train = _in_float32(train)
    if rounded_train is None:
        retry = (new_codes < 0) & ~was_rounded
        new_codes[retry] = _look_up(train, rounded_xy[retry])
    elif was_rounded.any():
        retry = (new_codes < 0) & was_rounded
        found = _look_up(rounded_train, new.xy[retry])
        offset = len(train.xy)  # keeps the two numberings apart
        new_codes[retry] = np.where(found >= 0, found + offset, -1)
        train_codes.append(rounded_train.site_codes() + offset)
    return SiteCodes(np.array(train_codes, dtype=np.int64), new_codes)


def match_sites(train: Table, new: Table) -> SiteCodes:
    """Number the sites by place, and by date and ``within`` group if the fit has them.

    So a resale, or a unit in another period, is not at a training row's site. Rows
    without locations all share one place.
    """
    if train.locations is None or new.locations is None:
        sites = SiteCodes(np.zeros((1, len(train)), int), np.zeros(len(new), int))
    else:
        sites = match_places(train.locations, new.locations)
    roles = set(train.extras) & set(new.extras)
    for role in sorted(roles & {"before", "time"}):
        train_times, new_times = on_one_scale(train.extras[role], new.extras[role])
        train_codes, distinct = pd.factorize(train_times.instant)
        new_codes = pd.Index(distinct).get_indexer(new_times.instant)
        sites = sites.split_by(train_codes, new_codes)
    if "within" in roles:
        train_codes, new_codes = match_levels(
            train.extras["within"], new.extras["within"]
        )
        sites = sites.split_by(train_codes, new_codes)
    return sites
