import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from libpysal.weights import DistanceBand
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from skspatial import Neighbors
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


def test_a_resale_with_the_same_features_is_a_new_row():
    rule, frame = Neighbors(3, before="date"), sales()
    again = frame[:5].assign(date=pd.Timestamp("2016-01-01"))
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
    ],
    ids=repr,
)
def test_bad_rules_are_named(rule, message):
    with pytest.raises(ValueError, match=message):
        weights(rule, sales())
