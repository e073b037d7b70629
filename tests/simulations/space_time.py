"""The space-time scans: python -m tests.simulations.space_time"""

import contextlib
import io

import numpy as np
import pandas as pd
import spreg
from sklearn.linear_model import LinearRegression

from skspatial import ClusterRegression
from skspatial.datasets import make_lattice
from tests import reference_data
from tests.plain import PlainMeanScan
from tests.simulations.scan import SCANS, as_libpysal
from tests.simulations.tools import generator, main, tabulate

CELLS, W = make_lattice(36, "square")
WEIGHTS = as_libpysal(W)


def panel(rng, periods=6):
    """Units with a strong trend in their effects, and variances of their own."""
    xy = CELLS[["x", "y"]]
    frame = pd.concat(
        [xy.assign(year=2001 + t) for t in range(periods)], ignore_index=True
    )
    effects = np.tile(2 * xy["x"] + 3 * rng.normal(size=36), periods)
    x = rng.normal(size=len(frame))
    noise = np.tile(0.5 + xy["y"] / 5, periods) * rng.normal(size=len(frame))
    return frame, WEIGHTS, x[:, None], (effects + x + noise)[:, None]


def null_sample(tested, rng, n=150):
    """Return X, y and the scan's options, with no cluster."""
    if "panel" in tested:
        frame, w, x, y = panel(rng)
        with contextlib.redirect_stdout(io.StringIO()):
            model = spreg.PanelFE if "fixed" in tested else spreg.PanelRE
            with np.errstate(divide="ignore"):  # spreg's F test of a lone slope
                return frame, model(y, x, w), {}
    frame = pd.DataFrame(rng.uniform(size=(n, 2)), columns=["x", "y"])
    frame["year"] = 2001 + rng.integers(6, size=n)
    if tested == "values":
        return frame, rng.lognormal(size=n), {}
    frame = frame.assign(a=rng.normal(size=n), effect=frame["year"].astype("category"))
    y = frame["a"] + (frame["year"] - 2003) ** 2 + rng.normal(size=n)
    return frame, y, {"estimator": LinearRegression(), "coords": ("x", "y")}


def sizes(tested, draws):
    rng, found = generator("space-time", tested), []
    quick = {"secondary": None, "permutations": 99, "n_jobs": 1, "random_state": rng}
    for _ in range(draws):
        X, y, options = null_sample(tested, rng)
        scans = (cls(time="year", **quick, **options) for cls in SCANS.values())
        found.append([scan.fit(X, y).pvalue_ <= 0.05 for scan in scans])
    return dict(zip(SCANS, np.mean(found, axis=0), strict=True))


def planted_in_king(rise, robust, draws, zipcode=98052):
    """Raise the log prices of one zip code from September to November 2014."""
    (X, y), sales = reference_data.sales("king"), reference_data.king()
    month = sales["date"].dt.to_period("M")
    planted = (sales["zipcode"] == zipcode) & month.between("2014-09", "2014-11")
    X = X.assign(month=month.astype(str).astype("category"))
    X = X.assign(district=sales["zipcode"].astype("category"))
    model = ClusterRegression(dependence="error").fit(X, y + rise * planted)
    scan = PlainMeanScan(
        time="date", period="M", max_cluster_size=0.05, alternative="high"
    )
    scan.set_params(robust=robust, secondary=None, permutations=draws, random_state=0)
    scan.fit(X[["geometry"]].assign(date=sales["date"]), model)
    cluster, members = scan.clusters_.loc[0], scan.members_[0]
    return {
        "start": f"{cluster['start']:%Y-%m-%d}",
        "end": f"{cluster['end']:%Y-%m-%d}",
        "pvalue": cluster["pvalue"],
        "planted rows": int(planted.sum()),
        "of which found": int(planted[members].sum()),
        "other rows": int((~planted[members]).sum()),
    }


def size(draws=1500):
    tested = [
        "values",
        "OLS with period dummies",
        "fixed-effects panel",
        "random-effects panel",
    ]
    tabulate(sizes, [(name,) for name in tested], draws, ["tested"])


def king(permutations=199):
    cells = [(0.15, True), (0.2, True), (0.2, False), (0.3, False)]
    tabulate(planted_in_king, cells, permutations, ["rise", "robust"])


if __name__ == "__main__":
    main(__doc__, size, king)
