"""The reference data beside the checkout, for tests and benchmarks."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "data"
FIXTURES = Path(__file__).parent / "data"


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


def king(rows=None):
    """Return the sales, with log_price, log_area and log_lot added."""
    sales = pd.read_csv(path("king.csv.gz"), nrows=rows, parse_dates=["date"])
    return sales.assign(
        log_price=np.log(sales.price),
        log_area=np.log(sales.living_area),
        log_lot=np.log(sales.lot_size),
    )


LOADERS = {"lucas": lucas, "valencia": valencia, "king": king}
FEATURES = {
    "lucas": ["log_area", "log_lot", "age"],
    "valencia": ["log_area", "baths", "lift"],
    "king": ["log_area", "log_lot", "grade", "year_built"],
}
COORDS = {"lucas": ["x", "y"], "valencia": ["lon", "lat"], "king": ["lon", "lat"]}
CRS = {"lucas": None, "valencia": "EPSG:4326", "king": "EPSG:4326"}


def residuals(name, rows=None):
    """Return a data set and the residuals of its hedonic OLS model."""
    frame = LOADERS[name](rows)
    design = np.column_stack([np.ones(len(frame)), frame[FEATURES[name]]])
    y = frame.log_price.to_numpy()
    return frame, y - design @ np.linalg.lstsq(design, y)[0]


def sales(name, rows=None):
    """Return a data set's features with their geometry, and its log prices."""
    frame = LOADERS[name](rows)
    points = gpd.points_from_xy(*frame[COORDS[name]].to_numpy().T, crs=CRS[name])
    return gpd.GeoDataFrame(frame[FEATURES[name]], geometry=points), frame.log_price
