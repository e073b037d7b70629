"""A tour: find where a model of Baltimore house prices goes wrong, and mend it."""

import argparse

import geopandas as gpd
import numpy as np
import pandas as pd
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import train_test_split

from skspatial import ClusterRegression, LocalIntervals, NormalScan, SpecificationSearch
from skspatial.datasets import load_baltimore

_FEATURES = ["SQFT", "NBATH", "DWELL", "AC", "FIREPL"]
_COVERAGE = 0.8
_HOUSES_SHOWN = 5


def _find_clusters(X: gpd.GeoDataFrame, y: pd.Series, places: pd.Series) -> NormalScan:
    print("\n1. Where is it wrong? (NormalScan)")
    scan = NormalScan(estimator=LinearRegression(), random_state=0).fit(X, y)
    for number, cluster in scan.clusters_.iterrows():
        place = places[scan.labels_ == number].mode().iloc[0]
        side = "low" if cluster["direction"] == "high" else "high"
        least, most = sorted(abs(cluster[["effect_lower", "effect_upper"]]))
        print(
            f"   {abs(cluster['effect']):.1f} too {side} for {cluster['n_obs']} "
            f"houses, mostly in the {place} (95%: {least:.1f} to {most:.1f}; "
            f"p = {cluster['pvalue']:.3f})"
        )
    print("   These sizes allow for our having picked the oddest of many areas.")
    return scan


def _find_model(X: gpd.GeoDataFrame, y: pd.Series) -> ClusterRegression:
    print("\n2. What should be fitted instead? (SpecificationSearch)")
    search = SpecificationSearch(random_state=0).fit(X, y)
    for step, model in search.path_["model"].items():
        print(f"   step {step}: {model}")
    return search.best_estimator_


def _value_houses(
    valuer: LocalIntervals, ols: ClusterRegression, X: gpd.GeoDataFrame, y: pd.Series
) -> None:
    print("\n3. What are the other houses worth? (LocalIntervals)")
    roll = valuer.to_geodataframe(_COVERAGE, X=X)
    for label, house in roll.head(_HOUSES_SHOWN).iterrows():
        print(
            f"   valued at {house['prediction']:.0f} ({_COVERAGE:.0%}: "
            f"{house['lower']:.0f} to {house['upper']:.0f}), sold for {y[label]:.0f}"
        )
    n_covered = y.between(roll["lower"], roll["upper"]).sum()
    print(
        f"   {n_covered} of all {len(y)} sold within their interval. The mean error is "
        f"{np.abs(y - roll['prediction']).mean():.1f}, and that of OLS "
        f"{np.abs(y - ols.predict(X)).mean():.1f}."
    )


def _save_map(scan: NormalScan, places: pd.Series, output: str) -> None:
    try:
        import matplotlib.figure
    except ImportError:
        print("\nFor the map, run `pip install matplotlib` and take the tour again.")
        return
    figure = matplotlib.figure.Figure(figsize=(8, 6), layout="constrained")
    scan.plot(figure.subplots(), places=places)
    figure.savefig(output, dpi=110, bbox_inches="tight")
    print(f"\nSaved the map of the clusters as {output}")


def main(arguments: list[str] | None = None) -> None:
    """Go from a hedonic model's clusters to a better model and its valuations."""
    parser = argparse.ArgumentParser(prog="python -m skspatial", description=__doc__)
    parser.add_argument("--output", default="skspatial-tour.png", help="the map's file")
    output = parser.parse_args(arguments).output

    known, new = train_test_split(load_baltimore(), test_size=0.2, random_state=0)
    columns = [*_FEATURES, "geometry"]
    X, y = known[columns], known["PRICE"]
    places = known["CITCOU"].map({0: "city", 1: "county"})
    print(f"OLS of price, in thousands of dollars, on {', '.join(_FEATURES)}.")
    print(f"It sees {len(known)} Baltimore sales of 1978, and {len(new)} are held out.")
    print("The first run on a machine compiles its kernels, which takes a moment.")

    scan = _find_clusters(X, y, places)
    valuer = LocalIntervals(_find_model(X, y)).fit(X, y)
    _value_houses(valuer, ClusterRegression().fit(X, y), new[columns], new["PRICE"])
    _save_map(scan, places, output)


if __name__ == "__main__":
    main()
