"""What an analyst passes on: the report, comparables, a roll and honest impacts."""

from html.parser import HTMLParser

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.base import clone

from skspatial import (
    ClusterRegression,
    LocalIntervals,
    LocationValue,
    NormalScan,
    SpecificationSearch,
    diagnose,
)
from skspatial.datasets import load_baltimore
from tests.simulations.effects import impact_coverage

N = 400
RNG = np.random.default_rng(0)
XY = RNG.uniform(0, 10_000, (N, 2))
AREA = RNG.normal(size=N)
X = gpd.GeoDataFrame(
    {"area": AREA},
    geometry=gpd.points_from_xy(XY[:, 0] + 500_000, XY[:, 1] + 4_000_000),
    crs=32630,
    index=[f"sale {number}" for number in range(N)],
)
DEAR = np.hypot(*(XY - 3000).T) < 2000
Y = pd.Series(12 + 0.3 * AREA + 0.4 * DEAR + RNG.normal(0, 0.1, N), X.index)
PLACES = np.where(DEAR, "Hillside", "Flats")
MARKUP = "<script>alert(1)</script><img src=x onerror=alert(1)>$_^$"
QUICK = {"scan_params": {"permutations": 99}, "random_state": 0}


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data


def test_the_report_stands_alone_and_ends_with_the_tests(tmp_path):
    found = diagnose(ClusterRegression().fit(X, Y), X, **QUICK)
    found.to_html(tmp_path / "report.html", places=PLACES)
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    sources = [value for key, value in page.attributes if key in ("src", "href")]
    assert len(sources) == 2 + bool(found.slope_scan.n_clusters_)
    assert all(source.startswith("data:image/png") for source in sources)
    effect = f"{found.mean_scan.clusters_.loc[0, 'effect']:.3g}"
    parts = [found.next_step, "Hillside", effect, "Suspect rows", "Jarque-Bera"]
    positions = [page.text.index(part) for part in parts]
    assert positions == sorted(positions)
    assert "Hillside" in found.summary(places=PLACES)


@pytest.mark.parametrize("where", ["column", "level", "place", "row"])
def test_markup_in_a_users_text_is_shown_and_not_run(where, tmp_path):
    frame, y, places = X, Y + AREA**2, PLACES
    if where == "column":
        frame = X.rename(columns={"area": MARKUP})
    elif where == "level":
        frame = X.assign(kind=pd.Categorical(np.where(AREA > 0, MARKUP, "flat")))
        places = frame["kind"]
    elif where == "place":
        places = np.where(DEAR, MARKUP, "Flats")
    else:
        frame = X.rename(index={"sale 0": MARKUP})
    y = y.to_numpy() - 20 * (np.arange(N) == 0)
    model = ClusterRegression(curves=where != "column").fit(frame, y)
    diagnose(model, frame, **QUICK).to_html(tmp_path / "report.html", places=places)
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert "<script>" in page.text
    assert "script" not in page.tags
    assert "onerror" not in dict(page.attributes)


def test_a_map_frames_the_bulk_and_has_a_scale_bar_and_names():
    scan = NormalScan(permutations=99, random_state=0)
    frame = X.copy()
    frame.iloc[[0], -1] = X.iloc[[0]].translate(14_000, 0)
    ax = scan.fit(frame, Y - 0.3 * AREA).plot(places=PLACES)
    texts = [each.get_text() for each in ax.findobj(lambda a: hasattr(a, "get_text"))]
    assert np.ptp(ax.get_xlim()) < 13_000
    assert len(ax.get_xticks()) == 0
    for words in ("1 of 400 rows", " km", "Hillside"):
        assert any(words in text for text in texts)


def test_comparables_are_other_sales_adjusted_to_the_home():
    found = LocationValue().fit(X, Y).comparables(X[:20]).reset_index()
    homes, sales = X.loc[found["home"]], X.loc[found["sale"]]
    assert found.groupby("home").size().eq(5).all()
    assert (found["home"] != found["sale"]).all()
    assert found.groupby("home")["weight"].is_monotonic_decreasing.all()
    assert_allclose(found["price"], Y[found["sale"]])
    assert_allclose(found["distance"], homes.distance(sales, align=False))
    gaps = homes["area"].to_numpy() - sales["area"].to_numpy()
    assert_allclose(found["adjusted_price"] - found["price"], 0.3 * gaps, atol=0.1)


def test_a_homes_own_price_leaves_its_comparables_alone():
    home = X[:1].set_axis(["parcel 1"])
    before, after = (
        LocationValue().fit(X, Y + rise * (np.arange(N) == 0)).comparables(home)
        for rise in (0, 0.3)
    )
    assert "sale 0" not in set(after["sale"])
    assert_frame_equal(before, after, atol=0.02)


def test_the_prediction_can_be_left_out_and_a_sale_weighed_down():
    step = LocationValue(5, include_prediction=False)
    assert "location_prediction" not in step.fit_transform(X, Y)
    weights = np.where(np.arange(N) == 0, 0.0, 1)
    before, after = (
        step.fit(X, Y + rise * (weights == 0), sample_weight=weights).transform(X[1:])
        for rise in (0, 0.3)
    )
    assert_frame_equal(before, after, atol=1e-6)


def test_a_roll_says_why_a_row_is_beyond_the_folds():
    days = np.arange(N, dtype=float)
    valuer = LocalIntervals().fit(X.assign(day=days), Y)
    roll = X[:3].assign(day=N + 90.0, area=[0, 40, 0]).set_axis(list("abc"))
    roll.iloc[[2], 1] = roll.iloc[[2]].translate(9000, 9000)
    found = valuer.to_geodataframe(0.8, X=roll)
    assert_allclose(found["prediction"], valuer.predict(roll))
    assert found["prediction"].between(found["lower"], found["upper"]).all()
    assert found.loc["a", "beyond"] == ""
    assert "area" in found.loc["b", "beyond"]
    assert "from the nearest" in found.loc["c", "beyond"]
    assert "Flats (" in valuer.summary(places=PLACES)


def test_a_positive_y_has_no_negative_bound():
    price = np.exp(3 * (Y - 12))
    assert LocalIntervals().fit(X, price).predict_interval(X).min() == 0
    signed = price - price.min() - 1e-9
    assert LocalIntervals().fit(X, signed).predict_interval(X).min() < -0.01


@pytest.fixture(scope="module")
def search():
    houses = load_baltimore()
    features = houses[["SQFT", "LOTSZ", "NBATH", "AGE", "DWELL", "AC", "geometry"]]
    return SpecificationSearch(random_state=0).fit(features, houses["PRICE"])


def test_the_errors_of_a_searched_model_allow_for_the_search(search):
    model = search.best_estimator_
    houses = load_baltimore()
    given = clone(model).fit(houses[model.feature_names_in_], houses["PRICE"])
    ends, impacts, narrow = search.impact_intervals(), model.impacts(), given.impacts()
    for kind in ("direct", "indirect", "total"):
        lower, upper = ends[f"{kind}_lower"], ends[f"{kind}_upper"]
        reach = np.maximum(impacts[kind] - lower, upper - impacts[kind])
        assert_allclose(1.96 * impacts[f"{kind}_std_error"], reach, rtol=0.02)
        assert (reach >= 1.96 * narrow[f"{kind}_std_error"]).all()
    by_group = model.impacts(by_group=True)["total_std_error"]
    assert (
        by_group.groupby(level=0).min() >= impacts["total_std_error"].sort_index()
    ).all()
    assert_allclose(model.params_["estimate"], given.params_["estimate"])
    assert (model.params_["std_error"] > given.params_["std_error"]).any()
    assert_allclose(model.covariance_.diagonal(), model.params_["std_error"] ** 2)
    assert (search.impact_intervals(0.5)["total_upper"] < ends["total_upper"]).all()
    assert "A search chose" in model.summary()
    assert "A search chose" not in given.summary()


def test_each_step_of_a_path_has_its_own_name_and_its_own_gain(search):
    path = search.path_
    assert path["model"].is_unique
    assert (path["criterion"].diff().dropna() < 0).all()
    for reason, name in zip(path["reason"][:-1], path["model"][1:], strict=True):
        assert name in reason


def test_the_intervals_after_a_search_cover():
    found = impact_coverage("lag", 12)
    assert found["its errors cover"] >= found["impact_intervals cover"] >= 0.8
