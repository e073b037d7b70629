"""A tour: find where a model of Baltimore house prices goes wrong."""

import argparse

import numpy as np

from skspatial import NormalScan, VarianceScan
from skspatial.datasets import load_baltimore


def main(arguments: list[str] | None = None) -> None:
    """Print the clusters in a hedonic model's residuals, and save their map."""
    parser = argparse.ArgumentParser(prog="python -m skspatial", description=__doc__)
    parser.add_argument("--output", default="skspatial-tour.png", help="the map's file")
    output = parser.parse_args(arguments).output
    import spreg  # after parsing, so that --help is quick

    houses = load_baltimore()
    features = ["SQFT", "LOTSZ", "NBATH", "AGE", "DWELL", "AC"]
    print(f"OLS of log price on {', '.join(features)}, for 211 Baltimore sales.")
    print("The first scan on a machine compiles its kernels, which takes a moment.")
    ols = spreg.OLS(np.log(houses[["PRICE"]]), houses[features], nonspat_diag=False)
    scans = [NormalScan(random_state=0), VarianceScan(random_state=0)]
    for scan in scans:
        print(f"\n{scan.fit(houses, ols).summary()}")

    try:
        import matplotlib.figure
    except ImportError:
        print("\nFor the map, run `pip install matplotlib` and take the tour again.")
        return
    figure = matplotlib.figure.Figure(figsize=(8, 8), layout="constrained")
    for scan, ax in zip(scans, figure.subplots(2), strict=True):
        scan.plot(ax)
    figure.savefig(output, dpi=110, bbox_inches="tight")
    print(f"\nSaved the map as {output}")


if __name__ == "__main__":
    main()
