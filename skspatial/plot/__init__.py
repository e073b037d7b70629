"""Maps and charts from arrays and frames. They need the ``plot`` extra.

An estimator's ``plot`` imports this package only when it is called, and hands it plain
results. ``_maps``, ``_clusters``, ``_charts`` and ``_curves`` draw them, on the user's
axes or on new ones from ``_figures``, which keeps captions and legends in the picture.
``_frame`` chooses what a map shows and gives it a scale, and ``_labels`` writes on it.

Throughout, ``geometry`` has the n rows' points or shapes, ``title`` is the caption
above the map, and ``ax`` is where to draw, or None for a new figure.
"""

try:
    import matplotlib
except ImportError as error:
    raise ImportError(
        "Plots need matplotlib. Install it with `pip install matplotlib`."
    ) from error

from skspatial.plot._charts import plot_dendrogram, plot_spectrum
from skspatial.plot._clusters import map_clusters, outline_clusters
from skspatial.plot._curves import plot_curve
from skspatial.plot._figures import grid_of_axes, pair_of_axes
from skspatial.plot._maps import map_categories, map_districts, map_values
