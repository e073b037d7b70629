"""A tour: find where a model of Baltimore house prices goes wrong, and mend it."""

import argparse

import numpy as np
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import train_test_split

from skspatial import LocalIntervals, NormalScan, SpecificationSearch
from skspatial.datasets import load_baltimore

_HELD_OUT = 5


def main(arguments: list[str] | None = None) -> None:
    """Go from a hedonic model's clusters to a better model and its intervals."""
    parser = argparse.ArgumentParser(prog="python -m skspatial", description=__doc__)
    parser.add_argument("--output", default="skspatial-tour.png", help="the map's file")
    output = parser.parse_args(arguments).output

    houses = load_baltimore()
    features = ["SQFT", "LOTSZ", "NBATH", "AGE", "DWELL", "AC"]
    X = houses[[*features, "geometry"]]
    y = np.log(houses["PRICE"])
    print(f"OLS of log price on {', '.join(features)}, for 211 Baltimore sales.")
    print("The first run on a machine compiles its kernels, which takes a moment.")
    scan = NormalScan(
        robust=True, secondary="baseline", estimator=LinearRegression(), random_state=0
    )
    scan.fit(X, y)
    print(f"\n{scan.summary()}")

    X_known, X_new, y_known, y_new = train_test_split(
        X, y, test_size=_HELD_OUT, random_state=0
    )
    search = SpecificationSearch(random_state=0).fit(X_known, y_known)
    print(f"\n{search.summary()}")
    valuer = LocalIntervals(search.best_estimator_).fit(X_known, y_known)
    print(f"\n{valuer.summary()}")
    print(f"\n{_HELD_OUT} houses that the model did not see, in thousands of dollars:")
    intervals = np.exp(valuer.predict_interval(X_new))
    for (low, high), price in zip(intervals, np.exp(y_new), strict=True):
        print(f"  valued at {low:.0f} to {high:.0f} (90%), and sold for {price:.0f}")

    try:
        import matplotlib.figure
    except ImportError:
        print("\nFor the map, run `pip install matplotlib` and take the tour again.")
        return
    figure = matplotlib.figure.Figure(figsize=(8, 10), layout="constrained")
    for fitted, ax in zip((scan, valuer), figure.subplots(2), strict=True):
        fitted.plot(ax)
    figure.savefig(output, dpi=110, bbox_inches="tight")
    print(f"\nSaved the map as {output}")


if __name__ == "__main__":
    main()
