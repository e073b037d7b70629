import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from libpysal.weights import DistanceBand
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from skspatial import ClusterRegression, Neighbors, NormalScan
from skspatial._inputs import (
    link_new_rows,
    read_new,
    read_training,
    resolve_weights,
    rule_columns,
)
from tests.scan import naive


def sales(n=60, seed=0):
    rng = np.random.default_rng(seed)
    house = rng.integers(n // 2, size=n)
    xy = rng.integers(8, size=(n // 2, 2))[house]
    date = pd.Timestamp("2015-01-01") + pd.to_timedelta(rng.integers(20, size=n), "D")
    columns = {"a": rng.normal(size=n), "date": date, "house": house}
    return gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(*xy.T))


def weights(rule, train, new=None):
    table, layout = read_training(train, owner="test", extras=rule_columns(rule))
    fitted = resolve_weights(rule, table)
    if new is None:
        return fitted.toarray()
    return link_new_rows(
        rule, fitted, table.remember(), read_new(new, None, layout)
    ).toarray()


def twin(rule, train, new=None):
    rows = train if new is None else new
    distance = cdist(rows.get_coordinates(), train.get_coordinates()).round(9)
    age = (
        rows["date"].to_numpy()[:, None] - train["date"].to_numpy()
    ) / np.timedelta64(1, "D")
    allowed = distance <= (rule.radius or np.inf)
    allowed &= ~np.eye(len(train), dtype=bool) if new is None else True
    allowed &= (
        (age > 0) & (age <= (5 if rule.max_age else np.inf)) if rule.before else True
    )
    allowed &= (
        rows[["house"]].to_numpy() != train["house"].to_numpy()
        if rule.exclude
        else True
    )
    if new is not None and not rule.exclude:
        allowed &= distance > 0
    result = np.zeros(distance.shape)
    for own, lengths, usable in zip(result, distance, allowed, strict=True):
        k = min(rule.k or (np.inf if rule.radius else 5), usable.sum())
        if k:
            last = np.sort(lengths[usable])[k - 1]
            own[usable & (lengths < last)] = 1
            tied = usable & (lengths == last)
            own[tied] = (k - own.sum()) / tied.sum()
            nearest = lengths[(own > 0) & (lengths > 0)].min(initial=np.inf)
            own /= (
                np.where(lengths > 0, lengths, nearest / 2 if nearest < np.inf else 1)
                ** rule.power
            )
    return result


@given(
    seed=st.integers(0, 10**6),
    k=st.sampled_from([None, 1, 4, 70]),
    radius=st.sampled_from([None, 2, 2.5]),
    power=st.sampled_from([0, 2]),
    time=st.sampled_from([{}, {"before": "date"}, {"before": "date", "max_age": "5D"}]),
    exclude=st.sampled_from([None, "house"]),
)
def test_the_rule_equals_its_twin_at_fit_and_for_new_rows(
    seed, k, radius, power, time, exclude
):
    rule, frame = (
        Neighbors(k, radius=radius, power=power, exclude=exclude, **time),
        sales(seed=seed),
    )
    train, new = frame[:45], frame[45:]
    assert_allclose(weights(rule, train), twin(rule, train))
    new = new[(cdist(new.get_coordinates(), train.get_coordinates()) == 0).sum(1) <= 5]
    assert_allclose(weights(rule, train, new), twin(rule, train, new))


def test_inverse_squares_within_a_radius_equal_libpysal_and_lon_lat_is_in_metres():
    xy = np.random.default_rng(0).uniform(0, 1000, size=(80, 2))
    with np.errstate(divide="ignore"):
        peer = DistanceBand(xy, 375, alpha=-2, binary=False, silence_warnings=True)
    rule = Neighbors(radius=375, power=2)
    assert_allclose(weights(rule, gpd.GeoSeries.from_xy(*xy.T)), peer.sparse.toarray())
    lonlat = 40 + xy / 1e5
    distance = naive.great_circle(lonlat[1:], lonlat[0])
    found = weights(rule, gpd.GeoSeries.from_xy(*lonlat.T, crs=4326))[0, 1:]
    assert_allclose(found, (distance <= 375) / distance**2, rtol=1e-6)


def test_a_sold_home_takes_the_neighbours_of_its_new_date():
    rule, frame = Neighbors(3, before="date"), sales()
    at_site = frame.groupby(frame.geometry.to_wkt())["a"].transform("size")
    again = frame[at_site <= 5][:5].assign(date=pd.Timestamp("2016-01-01"))
    assert_allclose(weights(rule, frame, again), twin(rule, frame, again))


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (Neighbors(0), "k must be"),
        (Neighbors(radius=-1), "radius"),
        (Neighbors(power=-2), "power"),
        (Neighbors(before="when"), "before names 'when'"),
        (Neighbors(max_age="5D"), "needs before"),
        (Neighbors(before="date", max_age=365), "such as '365D'"),
        (Neighbors(before="a", max_age="5D"), "holds numbers"),
        (Neighbors(before="date", max_age="365"), "such as '365D'"),
        (Neighbors(contiguity="bishop"), "contiguity must be one of"),
        (Neighbors(3, contiguity="queen"), "Set one of them"),
        (Neighbors(within="year"), "within names 'year'"),
    ],
    ids=repr,
)
def test_bad_rules_are_named(rule, message):
    with pytest.raises(ValueError, match=message):
        weights(rule, sales())


def panel(shape="polygons", periods=3, side=5):
    """Return units on a jittered lattice, stacked period by period."""
    rng = np.random.default_rng(0)
    corners = np.mgrid[:side, :side].reshape(2, -1)
    units = shapely.box(*corners, *(corners + 1))
    if shape == "points":
        units = shapely.points(*(corners + rng.uniform(size=corners.shape)))
    columns = {
        "a": rng.normal(size=periods * side**2),
        "year": np.repeat(2000 + np.arange(periods), side**2),
    }
    return gpd.GeoDataFrame(columns, geometry=np.tile(units, periods))


@pytest.mark.parametrize("shape", ["polygons", "points"])
@pytest.mark.parametrize("plain", [3, "queen", "rook", "delaunay"])
def test_within_applies_the_plain_rule_to_each_period(plain, shape):
    how = {"k": plain} if plain == 3 else {"contiguity": plain}
    rule = Neighbors(within="year", **how)
    frame = panel(shape).sample(frac=1, random_state=0)
    train, new = frame[:66], frame[66:]
    expected = np.zeros((75, 66))
    for year in (2000, 2001, 2002):
        old = np.flatnonzero(train["year"] == year)
        added = np.flatnonzero(new["year"] == year)
        expected[np.ix_(old, old)] = weights(plain, train.iloc[old])
        expected[np.ix_(66 + added, old)] = weights(
            plain, train.iloc[old], new.iloc[added]
        )
    assert_allclose(weights(rule, train), expected[:66])
    respelled = frame.astype({"year": str})
    assert_allclose(weights(rule, train, respelled), expected)


def test_within_may_name_a_level_of_the_index():
    frame = panel()
    indexed = frame.set_index([frame.index % 25, "year"])
    rule = Neighbors(within="year")
    assert_allclose(weights(rule, indexed), weights(rule, frame))
    assert_allclose(weights(rule, indexed, indexed[30:]), weights(rule, frame)[30:])
    assert "year" not in indexed


def test_periods_that_are_dates_match_their_text_and_a_lone_row_is_an_island():
    frame = panel()[:51]
    dated = frame.assign(year=pd.to_datetime(frame["year"].astype(str)).dt.date)
    for rule in (
        Neighbors(within="year"),
        Neighbors(contiguity="delaunay", within="year"),
    ):
        expected = weights(rule, frame)
        assert not expected[50].any()
        assert_allclose(weights(rule, dated, dated.astype({"year": str})), expected)


def test_contiguity_obeys_the_radius_the_power_and_the_dates():
    frame = panel(periods=1).assign(year=np.arange(25))
    distance = cdist(*[frame.centroid.get_coordinates()] * 2) + np.eye(25)
    queen = weights("queen", frame)
    near = Neighbors(contiguity="queen", radius=1)
    assert_allclose(weights(near, frame), weights("rook", frame))
    assert_allclose(
        weights(Neighbors(contiguity="queen", power=1), frame), queen / distance
    )
    past = Neighbors(contiguity="queen", before="year")
    assert_allclose(weights(past, frame), np.tril(queen))


def test_unit_effects_pass_for_dependence_only_across_periods():
    rng = np.random.default_rng(1)
    frame = panel(periods=4, side=12)
    y = frame["a"] + np.tile(rng.normal(size=144), 4) + rng.normal(0, 0.5, 576)
    model = ClusterRegression(dependence="lag", w="queen")
    with pytest.raises(ValueError, match=r"contiguity='queen', within='year'"):
        model.fit(frame, y)
    as_if_flats = Neighbors(contiguity="queen", exclude="id")
    assert (
        model.set_params(w=as_if_flats).fit(frame.assign(id=range(576)), y).rho_ > 0.4
    )
    model.set_params(w=Neighbors(contiguity="queen", within="year")).fit(frame, y)
    assert abs(model.rho_) < 0.2
    assert len(model.coef_) == 1
    with pytest.warns(UserWarning, match=r"no neighbours.*same 'year'"):
        later = model.predict(frame.assign(year=2030))
    assert np.ptp(later - model.coef_[0] * frame["a"]) < 1e-9


POINTS = panel("points", periods=4, side=7)
GAPPY = POINTS.sample(frac=0.8, random_state=0)
PANELS = {
    "stacked, with gaps": GAPPY.sort_index().drop(columns="year"),
    "shuffled, with gaps and years": GAPPY,
    "years under another name": GAPPY.rename(columns={"year": "when"}),
    "numbered waves": GAPPY.assign(wave=GAPPY["year"] - 2000).drop(columns="year"),
    "years in the index": GAPPY.set_index("year", append=True),
    "shuffled": POINTS.sample(frac=1, random_state=0).drop(columns="year"),
    "a few polygons": panel(side=3).sample(25, random_state=0).drop(columns="year"),
    "two periods": panel("points", periods=2),
}


@pytest.mark.parametrize("rule", [5, "delaunay", Neighbors(radius=2)], ids=str)
@pytest.mark.parametrize("form", PANELS)
def test_a_panel_is_told_of_however_it_is_laid_out(form, rule):
    with pytest.raises(ValueError, match=r"own other periods.*within="):
        weights(rule, PANELS[form])


def test_a_units_own_past_is_told_of_unless_it_is_excluded():
    with pytest.raises(ValueError, match="Add exclude="):
        weights(Neighbors(before="year"), POINTS)
    named = POINTS.assign(unit=POINTS.index % 49)
    found = weights(Neighbors(before="year", exclude="unit"), named)
    assert not found.diagonal(-49).any()


def test_a_dated_scan_may_span_periods_and_a_regression_with_one_may_not():
    y = np.random.default_rng(0).normal(size=len(POINTS))
    scan = NormalScan(window="graph", w=6, time="year", permutations=9, secondary=None)
    assert scan.fit(POINTS, y).statistic_ > 0
    with pytest.raises(ValueError, match="own other periods"):
        ClusterRegression(dependence="lag", mean_groups=scan).fit(POINTS, y)


@pytest.mark.parametrize("shape", ["points", "polygons"])
@pytest.mark.parametrize("ordered", [True, False])
def test_flats_and_resales_are_no_panel(shape, ordered):
    rng = np.random.default_rng(0)
    buildings = panel(shape, periods=1, side=8).geometry
    for counts in (rng.integers(1, 9, 64), rng.choice([1, 2, 2, 3], 64)):
        flats = gpd.GeoDataFrame(geometry=buildings.repeat(counts))
        flats["floor"] = flats.groupby(level=0).cumcount()
        flats["year"] = rng.integers(2010, 2020, len(flats))
        flats = flats if ordered else flats.sample(frac=1, random_state=0)
        assert weights(10, flats.reset_index(drop=True)).any()


def test_a_rule_stored_without_its_later_parameters_opens():
    opened = Neighbors.__new__(Neighbors)
    opened.__setstate__({"k": 3, "before": "date"})
    assert vars(opened) == vars(Neighbors(3, before="date"))
