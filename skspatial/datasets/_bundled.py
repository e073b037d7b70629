"""Data that libpysal installs with itself."""

import geopandas as gpd


def _read(file_name: str) -> gpd.GeoDataFrame:
    from libpysal.examples import get_path  # slow to import, and seldom needed

    return gpd.read_file(get_path(file_name))


def load_baltimore() -> gpd.GeoDataFrame:
    """Load 211 house sales in Baltimore in 1978, as points without a CRS.

    ``PRICE`` is the response. ``SQFT``, ``LOTSZ``, ``AGE``, ``NROOM`` and ``NBATH`` are
    among the features. From Dubin (1992), Regional Science and Urban Economics 22.

    Examples
    --------
    >>> load_baltimore().shape
    (211, 18)
    """
    return _read("baltim.shp")


def load_columbus() -> gpd.GeoDataFrame:
    """Load 49 neighbourhoods of Columbus, Ohio, in 1980, as polygons without a CRS.

    ``CRIME`` is the response, and ``INC`` and ``HOVAL`` are the usual features. From
    Anselin (1988), Spatial Econometrics, Table 12.1.
    """
    return _read("columbus.shp")


def load_berlin() -> gpd.GeoDataFrame:
    """Load 2,203 Airbnb listings in Prenzlauer Berg, Berlin, as points in EPSG:3857.

    ``price`` is the response. ``accommodat``, ``bedrooms``, ``bathrooms``, ``beds`` and
    ``review_sco`` are features. As used by Oshan, Li, Kang, Wolf and Fotheringham
    (2018) for mgwr.
    """
    return _read("prenzlauer.zip")
