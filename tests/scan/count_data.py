"""The cases of satscan_counts.json, as sites, counts and those at risk."""

import geopandas as gpd
import libpysal
import numpy as np

from tests import reference_data


def sids():
    counties = gpd.read_file(libpysal.examples.get_path("sids2.shp"))
    return counties.set_crs(4267, allow_override=True).to_crs(32119)


def counties():
    return gpd.read_file(reference_data.path("ncovr.gpkg")).to_crs(5070)


def load(name):
    if name == "sids74":
        areas = sids()
        counts, at_risk = areas["SID74"], areas["BIR74"]
    elif name == "counties90":
        areas = counties()
        counts, at_risk = (3 * areas["HC90"]).round(), areas["PO90"]
    else:
        sales = reference_data.lucas(5080)
        cases = (sales["baths"] >= 3).to_numpy(float)
        return sales[["x", "y"]].to_numpy(), cases, np.ones(len(sales))
    xy = areas.centroid.get_coordinates().to_numpy()
    return xy, counts.to_numpy(float), at_risk.to_numpy(float)
