"""A tour: find where a model of Baltimore house prices goes wrong, and mend it."""

import argparse

import numpy as np
from sklearn.linear_model import LinearRegression

from skspatial import LocalIntervals, NormalScan, SpecificationSearch
from skspatial.datasets import load_baltimore


def main(arguments: list[str] | None = None) -> None:
    """Go from a hedonic model's clusters to a better model and its intervals."""
    parser = argparse.ArgumentParser(prog="python -m skspatial", description=__doc__)
    parser.add_argument("--output", default="skspatial-tour.png", help="the map's file")
    output = parser.parse_args(arguments).output

    houses = load_baltimore()
    features = ["SQFT", "LOTSZ", "NBATH", "AGE", "DWELL", "AC"]
    print(f"OLS of log price on {', '.join(features)}, for 211 Baltimore sales.")
    print("The first run on a machine compiles its kernels, which takes a moment.")
    X, y = houses[[*features, "geometry"]], np.log(houses["PRICE"])
    scan = NormalScan(estimator=LinearRegression(), random_state=0).fit(X, y)
    print(f"\n{scan.summary()}")
    search = SpecificationSearch(random_state=0).fit(X, y)
    print(f"\n{search.summary()}")
    valuer = LocalIntervals(search.best_estimator_).fit(X, y)
    print(f"\n{valuer.summary()}")
    low, high = np.exp(valuer.predict_interval(X[:1])[0])
    print(f"\nThe first house is worth {low:.0f} to {high:.0f} thousand dollars (90%).")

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
