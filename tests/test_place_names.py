import numpy as np
import pandas as pd
import pytest

from skspatial._inputs import Table
from skspatial._report.place_names import name_groups

ROWS = Table(pd.DataFrame(index=list("abcdefghijkl")), True, None)
EVERY_ROW = [np.arange(12)]


@pytest.mark.parametrize(
    ("places", "name"),
    [
        (["Redmond"] * 8 + ["Kent"] * 4, "Redmond"),
        (["Redmond"] * 5 + ["Kirkland"] * 4 + ["Kent"] * 3, "Redmond, Kirkland"),
        (list("ZYXWVUZYXWVU"), "Z, Y, X, ..."),
        ([98052.0] * 3 + [np.nan] * 9, "98052"),
        ([None] * 12, ""),
    ],
)
def test_a_group_is_named_after_its_commonest_places(places, name):
    assert name_groups(places, ROWS, EVERY_ROW) == [name]
    assert name_groups(pd.Categorical(places), ROWS, EVERY_ROW) == [name]


def test_places_are_matched_by_label():
    places = pd.Series(["west"] * 6 + ["east"] * 6, ROWS.index)
    assert name_groups(places[::-1], ROWS, [np.arange(6)]) == ["west"]


@pytest.mark.parametrize(
    ("places", "cause"), [("suburb", "the column itself"), (["a"], "lengths")]
)
def test_other_places_are_refused(places, cause):
    with pytest.raises(ValueError, match=cause):
        name_groups(places, ROWS, EVERY_ROW)
