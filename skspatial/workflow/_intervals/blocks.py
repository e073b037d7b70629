"""Divide the map into blocks, to hold them out or to report on them."""

import math

import numpy as np
from sklearn.cluster import KMeans

from skspatial._inputs.models.folds import Split
from skspatial._parallel import one_thread

# Districts and neighbourhoods, so that held-out rows lie both far and near.
_BLOCK_COUNTS = (15, 100)
_FOLDS_PER_COUNT = 3
_MOST_CLUSTERED_ROWS = 10_000


def make_blocks(xy: np.ndarray, count: int) -> np.ndarray:
    """Label each row with one of up to ``count`` k-means blocks, from west to east.

    The rows' order and the coordinates' units play no part.
    """
    centered = xy - xy.mean(axis=0)
    size = np.abs(centered).max()
    if size == 0:
        return np.zeros(len(xy), dtype=int)
    points = np.round(centered / size, 6)
    sites = np.unique(points, axis=0)
    sites = sites[:: math.ceil(len(sites) / _MOST_CLUSTERED_ROWS)]
    with one_thread():
        model = KMeans(min(count, len(sites)), n_init=1, random_state=0).fit(sites)
        labels = model.predict(points)
    return np.argsort(np.argsort(model.cluster_centers_[:, 0]))[labels]


def block_splits(xy: np.ndarray) -> list[Split]:
    """Return folds that hold out whole blocks. Blocks side by side take turns."""
    splits = []
    for count in _BLOCK_COUNTS:
        folds = make_blocks(xy, count) % _FOLDS_PER_COUNT
        for fold in np.unique(folds):
            splits.append(
                (np.flatnonzero(folds != fold), np.flatnonzero(folds == fold))
            )
    return splits
