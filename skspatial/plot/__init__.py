"""Maps and charts from arrays and frames. They need the ``plot`` extra."""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError(
        "Plots need matplotlib. Install it with `pip install matplotlib`."
    ) from error

from skspatial.plot._charts import plot_dendrogram, plot_spectrum
from skspatial.plot._clusters import map_clusters, outline_clusters
from skspatial.plot._maps import (
    grid_of_axes,
    map_categories,
    map_districts,
    map_values,
    pair_of_axes,
)

__all__ = [
    "grid_of_axes",
    "map_categories",
    "map_clusters",
    "map_districts",
    "map_values",
    "outline_clusters",
    "pair_of_axes",
    "plot_dendrogram",
    "plot_spectrum",
]
