"""The reference data beside the checkout, for tests and benchmarks."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "data"


def path(name):
    if not (FOLDER / name).exists():
        pytest.skip(f"{name} is not in ../shared/data, beside the checkout")
    return FOLDER / name


def lucas(rows=None):
    """Return the sales, with log_price, log_area and log_lot added."""
    sales = pd.read_csv(path("lucas.csv.gz"), nrows=rows)
    return sales.assign(
        log_price=np.log(sales.price),
        log_area=np.log(sales.living_area),
        log_lot=np.log(sales.lot_size),
    )


def valencia(rows=None):
    """Return the listings, with log_price and log_area added."""
    flats = pd.read_csv(path("valencia.csv.gz"), nrows=rows)
    return flats.assign(log_price=np.log(flats.price), log_area=np.log(flats.area))


LOADERS = {"lucas": lucas, "valencia": valencia}
FEATURES = {
    "lucas": ["log_area", "log_lot", "age"],
    "valencia": ["log_area", "baths", "lift"],
}
COORDS = {"lucas": ["x", "y"], "valencia": ["lon", "lat"]}
CRS = {"lucas": None, "valencia": "EPSG:4326"}


def residuals(name, rows=None):
    """Return a data set and the residuals of its hedonic OLS model."""
    frame = LOADERS[name](rows)
    design = np.column_stack([np.ones(len(frame)), frame[FEATURES[name]]])
    y = frame.log_price.to_numpy()
    return frame, y - design @ np.linalg.lstsq(design, y)[0]
