"""Do the curves' bands and the impacts' intervals cover, and is the bend test sound?"""

import geopandas as gpd
import numpy as np
import pandas as pd
from libpysal.graph import Graph
from matplotlib.figure import Figure

from skspatial import ClusterRegression
from tests.simulations.errors import CITIES, draw_errors
from tests.simulations.tools import generator, main, standardized, tabulate

DEPENDENCE = 0.5
LAG_SLOPE = 0.5


def bent(x):
    """The true curve, which is no spline."""
    return 2 * np.log1p(x)


def drawn_band(model, feature, ax):
    """Return the values, the curve and the band's two ends, as ``plot`` draws them."""
    model.plot(ax, feature=feature)
    values, effect = ax.lines[-3].get_data()
    outline = pd.DataFrame(ax.collections[-1].get_paths()[0].vertices)
    ends = outline.groupby(0)[1]
    return np.asarray(values), np.asarray(effect), ends.min().values, ends.max().values


def coverage(dependence, n, law, draws):
    """Fit curves and lags for two features, of which one bends and one has a lag."""
    rng = generator("curves", dependence, n, law)
    X = gpd.GeoDataFrame(
        {"bent": rng.gamma(4, 0.5, n), "straight": rng.normal(size=n)},
        geometry=gpd.points_from_xy(*rng.uniform(size=(2, n))),
    )
    x, straight = X["bent"].to_numpy(), X["straight"].to_numpy()
    w = standardized(Graph.build_knn(X, k=5).sparse)
    spread = np.linalg.inv(np.eye(n) - DEPENDENCE * w.toarray())
    mean = bent(x) + straight + LAG_SLOPE * (w @ straight)
    total = 1 + LAG_SLOPE
    if dependence == "lag":
        mean = spread @ mean
        total /= 1 - DEPENDENCE

    model = ClusterRegression(dependence=dependence, durbin=True, curves=True)
    ax = Figure().add_subplot()
    rows = []
    for _ in range(draws):
        if law == "fanning":
            errors = rng.normal(size=n) * x / x.mean()
        else:
            errors = draw_errors(law, n, rng)
        model.fit(X, mean + spread @ errors)
        values, _, lower, upper = drawn_band(model, "bent", ax)
        for artist in [*ax.lines, *ax.collections]:
            artist.remove()
        truth = bent(values) - bent(x).mean()
        covers = (lower <= truth) & (truth <= upper)
        impact = model.impacts().loc["straight"]
        miss = abs(impact["total"] - total) / impact["total_std_error"]
        pvalues = model.tests_["pvalue"]
        rows.append(
            {
                "band covers": covers.mean(),
                "total impact covered": miss < 1.96,
                "false bend": pvalues["Bend of straight"] < 0.05,
                "true bend": pvalues["Bend of bent"] < 0.05,
            }
        )
    return pd.DataFrame(rows).mean().to_dict()


def bands(draws=200):
    cells = [("error", 500, law) for law in ["normal", *CITIES, "fanning"]]
    cells += [("lag", 500, law) for law in ["normal", "Lucas"]]
    cells += [("lag", 100, law) for law in ["normal", "Lucas"]]
    tabulate(coverage, cells, draws, ["dependence", "rows", "errors"])


if __name__ == "__main__":
    main(__doc__, bands)
