"""Periods equal pandas' own, whatever holds the dates."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from skspatial import ExpansionSLM, Neighbors, NormalScan
from skspatial._inputs import as_frame, dates
from skspatial._migration.common import _mark_dates_as_utc
from tests.inputs.test_rule import sales, weights

MONTHS = pd.date_range("2000", periods=12, freq="MS").strftime("%b").str.upper()
FREQUENCIES = st.one_of(
    st.sampled_from(["D", "10D", "MS", "ME", "2MS", "QS", "QE", "YS", "YE", "2QS-NOV"]),
    st.builds(
        "{}-{}".format,
        st.sampled_from(["QS", "QE", "YS", "YE"]),
        st.sampled_from(list(MONTHS)),
    ),
    st.sampled_from(["W", "W-MON", "W-THU", "W-SAT"]),
    st.sampled_from(
        ["B", "BMS", "BME", "BQS-FEB", "BQE-MAY", "BYS-JUL", "BYE", "SMS", "SME"]
    ),
)
# Cairo and Santiago skip midnight, and Lord Howe moves its clocks by half an hour.
ZONES = [
    None,
    "UTC",
    "Europe/Madrid",
    "Africa/Cairo",
    "America/Santiago",
    "Australia/Lord_Howe",
]


def with_fixed_offsets(frame):
    moments = [datetime.datetime.fromisoformat(t.isoformat()) for t in frame["date"]]
    return frame.assign(date=pd.Series(moments, frame.index, dtype=object))


CONTAINERS = {
    "pandas": lambda frame: frame,
    "polars": pl.from_pandas,
    "arrow": pa.table,
    "arrow-backed": lambda frame: pa.table(frame).to_pandas(types_mapper=pd.ArrowDtype),
    "text": lambda frame: frame.astype({"date": str}),
    "polars text": lambda frame: pl.from_pandas(frame.astype({"date": str})),
    "category": lambda frame: frame.astype({"date": "category"}),
    "objects": lambda frame: frame.astype({"date": object}),
    "fixed offsets": with_fixed_offsets,
}


def read(values):
    return dates.read_dates(pd.Series(values, name="date"))


def codes(values, period=None):
    found = read(values)
    return dates.period_codes(found, dates.make_calendar(found, period))


@settings(max_examples=120)
@given(
    seed=st.integers(0, 10**6),
    frequency=FREQUENCIES,
    zone=st.sampled_from(ZONES),
    container=st.sampled_from(list(CONTAINERS)),
)
def test_periods_are_those_of_resample(seed, frequency, zone, container):
    rng = np.random.default_rng(seed)
    hours = np.sort(rng.choice(3 * 365 * 24, 150, replace=False))
    moments = pd.Series(pd.Timestamp("2021-03-01") + pd.to_timedelta(hours, "h"))
    if zone is not None:
        moments = moments.dt.tz_localize("UTC").dt.tz_convert(zone)
    # pandas cannot resample over a missing midnight, so it is given the clock.
    clocks = moments.dt.tz_localize(None)
    sizes = pd.Series(1, clocks).resample(frequency).size().to_numpy()
    expected = np.repeat(np.arange(len(sizes)), sizes)

    table = CONTAINERS[container](moments.to_frame("date"))
    found = dates.read_dates(as_frame(table)["date"])
    calendar = dates.make_calendar(found, frequency)
    periods = dates.period_codes(found, calendar)
    assert_array_equal(periods, expected - expected[0])
    start, end = dates.run_dates(np.column_stack([periods, periods]), calendar)
    assert (start.tz_localize(None) <= clocks).all()
    assert (clocks <= end.tz_localize(None)).all()
    assert_array_equal(dates.period_codes(pd.Series(start), calendar), periods)
    assert_array_equal(dates.period_codes(pd.Series(end), calendar), periods)


@pytest.mark.parametrize(
    ("period", "same"),
    [
        ("YS-JUL", "YE-JUN"),
        (pd.offsets.YearBegin(month=7), "Y-JUN"),
        (pd.Timedelta(days=14), "14D"),
        (datetime.timedelta(hours=36), "36h"),
    ],
)
def test_other_ways_to_name_a_frequency(period, same):
    days = pd.date_range("2020-02-03", periods=200, freq="5D")
    assert_array_equal(codes(days, period), codes(days, same))


@pytest.mark.parametrize(
    "period", ["fortnight", "bh", "M-JAN", pd.offsets.CDay(holidays=["2020-02-04"])]
)
def test_what_is_no_calendar_is_refused(period):
    with pytest.raises(ValueError, match="not a frequency"):
        codes(pd.date_range("2020-02-03", periods=9), period)


def test_new_dates_before_a_business_calendar_count_backwards():
    calendar = dates.make_calendar(read(["2023-07-03", "2023-08-31"]), "BMS")
    new = read(["2023-05-31", "2023-07-02", "2023-07-03", "2023-10-01"])
    assert dates.period_codes(new, calendar).tolist() == [-2, -1, 0, 2]


def test_a_day_without_midnight_is_still_a_day():
    days = pd.date_range("2023-04-26", periods=5)
    days = days.tz_localize("Africa/Cairo", nonexistent="shift_forward")
    calendar = dates.make_calendar(read(days), "D")
    start, end = dates.run_dates(np.array([[2, 3], [0, 2]]), calendar)
    assert start.tolist() == [days[2], days[0]]
    assert end.tolist() == [days[3], days[2]]


SPELLINGS = {
    "2023-07-01": [
        "2023/7/1",
        "2023.07.01",
        "20230701",
        "2023-Jul-01",
        "2023 July 1",
        "2023-07",
        "2023/7",
        "2023-Jul",
        " 2023-07-01 ",
        "1 Jul 2023",
        "July 1, 2023",
    ],
    "2023-07-28": ["7/28/2023", "28.07.2023", "28-Jul-2023"],
    "2023-07-01 15:04": ["20230701T150400", "2023/07/01 3:04 PM"],
    "2023-07-01 15:04Z": ["2023-07-01 15:04:00 UTC", "2023/07/01 15:04 GMT"],
    "2023-07-01 15:04+02:00": ["2023-07-01 15:04:00 +0200", "2023/07/01 15:04 UTC+2"],
    "2023-07-01 15:04-03:30": ["2023/07/01 15:04 -03:30"],
}


@pytest.mark.parametrize(
    "spelling",
    [
        "%m/%d/%Y",
        "%d/%m/%Y",
        "%d.%m.%Y %H:%M",
        "%A %d/%m/%Y",
        "%I:%M %p, %d-%m-%Y",
    ],
)
def test_one_day_past_the_twelfth_settles_the_order_of_a_column(spelling):
    days = pd.Series(pd.to_datetime(["2024-01-02", "2024-03-04", "2024-05-13"]))
    assert read(days.dt.strftime(spelling)).tolist() == days.tolist()
    with pytest.raises(ValueError, match="either the day or the month"):
        read(days[:2].dt.strftime(spelling))
    with pytest.raises(ValueError, match="either the day or the month"):
        read(["13/01/2024", "01/13/2024", "02/03/2024"])


@pytest.mark.parametrize("meaning", SPELLINGS)
def test_text_that_has_one_reading(meaning):
    for text in SPELLINGS[meaning]:
        assert read([text])[0].isoformat() == pd.Timestamp(meaning).isoformat(), text


def test_quarters_weeks_and_a_spreadsheets_mixture():
    assert codes(["2020Q4", "2021-q1", "2021Q2"]).tolist() == [0, 1, 2]
    assert codes(["2020-W52", "2020-W53", "2021-W01"]).tolist() == [0, 1, 2]
    assert codes([datetime.date(2020, 1, 31), "2020/2/1"], "M").tolist() == [0, 1]
    months = pd.DataFrame({"date": pd.period_range("2020-11", periods=3, freq="M")})
    assert codes(as_frame(pa.table(months))["date"], "Y").tolist() == [0, 0, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("01/07/2023", "ambiguous"),
        ("Sat 01/07/2023", "ambiguous"),
        ("23-07-01", "ambiguous"),
        ("45108", "text that is none"),
        ("2023-07-01 or so", "text that is none"),
        ("2023-Foo-01", "text that is none"),
        ("2023-07-01 10:00 Mars/Base", "text that is none"),
        ("2023-31-07", "impossible"),
        ("2023-W54", "impossible"),
        (" ", "missing dates in 1 rows"),
    ],
)
def test_other_text_is_named(text, message):
    with pytest.raises(ValueError, match=message):
        read(["2023-07-01", text])


DAYS = pd.Series(pd.date_range("2021-10-01", periods=60, freq="7D"))


@pytest.mark.parametrize(
    ("numbers", "message"),
    [
        (DAYS.dt.strftime("%G%V").astype(int), "weeks packed"),
        (DAYS.dt.strftime("%G%V"), "weeks packed"),
        (DAYS.dt.year * 10 + DAYS.dt.quarter, "quarters packed"),
        (DAYS.dt.strftime("%Y%m").astype(float), "format='%Y%m'"),
        (DAYS.dt.strftime("%Y%j").astype(int), "days of the year"),
        (DAYS.dt.strftime("%Y%m%d%H%M").astype(int), "format='%Y%m%d%H%M'"),
        (DAYS.dt.strftime("%Y%m%d").astype(int).where(DAYS.index > 0, 0), "packed"),
        (DAYS.dt.year + DAYS.dt.month / 100, "month packed"),
        (DAYS.dt.year + DAYS.dt.quarter / 10, "quarter packed"),
        (pd.Series(np.arange(45000, 45060).astype("datetime64[ns]")), "nanoseconds"),
    ],
)
def test_packed_numbers_give_an_order_and_no_lengths_of_time(numbers, message):
    with pytest.raises(ValueError, match=message):
        codes(numbers, 1)
    frame = sales().assign(date=numbers)
    with pytest.raises(ValueError, match=message):
        weights(Neighbors(before="date", max_age=4), frame)
    if numbers.astype(str).min() != "0":
        ranks = frame.assign(date=numbers.rank(method="dense"))
        rule = Neighbors(before="date")
        assert_array_equal(weights(rule, frame), weights(rule, ranks))


def test_numbers_that_count_evenly_are_kept():
    assert codes([202311, 202313, 202314]).tolist() == [0, 2, 3]
    assert codes([2020.5, 2020.75, 2021, 2021.25], 0.25).tolist() == [0, 1, 2, 3]
    assert codes([45000, 45006, 45007], 7).tolist() == [0, 0, 1]


@pytest.mark.parametrize(
    ("start", "hint"),
    [(45000, "origin='1899-12-30'"), (1.7e9, "unit='s'"), (1.7e12, "unit='ms'")],
)
def test_serial_numbers_are_named(start, hint):
    numbers = start + np.arange(60)
    for values, period in ((numbers, "M"), (numbers + 0.5, None)):
        with pytest.raises(ValueError, match=hint):
            codes(values, period)
    with pytest.raises(ValueError, match=hint):
        weights(Neighbors(before="date", max_age="9D"), sales().assign(date=numbers))


@pytest.mark.parametrize(
    "stray", ["2099-12-31", "9999-12-31", "1900-01-01", "2023-10-01"]
)
def test_a_stray_date_is_told_of(stray):
    text = DAYS.astype(str).where(DAYS.index != 7, stray)
    message = rf"stray dates.*{stray}.* 1 of 60 rows \(7\)"
    with pytest.warns(UserWarning, match=message):
        codes(text, "Y")
    with pytest.warns(UserWarning, match=message):
        weights(Neighbors(before="date"), sales().assign(date=text))


def test_a_prospective_scan_refuses_only_a_stray_last_period():
    frame = sales().assign(date=DAYS)
    scan = NormalScan(time="date", period="Y", prospective=True, permutations=9)
    for stray, outcome in (
        ("2024-01-01", ValueError),
        ("2023-12-01", UserWarning),
        ("1900-01-01", UserWarning),
    ):
        frame.loc[7, "date"] = pd.Timestamp(stray)
        with pytest.raises(outcome, match=f"stray dates.*{stray}"):
            scan.fit(frame, frame["a"])


def test_placeholder_years_are_stray_and_a_gap_or_a_thin_tail_is_not():
    years = np.repeat([2018, 2019, 2020, 2021], 20)
    with pytest.warns(UserWarning, match="6 of 86 rows"):
        codes(np.r_[years, [1900] * 6], "Y")
    assert codes(np.r_[years, 2023]).max() == 5
    assert codes(np.r_[years, years + 30]).max() == 33
    assert codes(np.random.default_rng(0).geometric(0.1, 500)).max() > 40


@pytest.mark.parametrize("container", CONTAINERS)
def test_earlier_is_by_the_instant_and_age_by_the_clock(container):
    # The clocks go back at 03:00, so the third sale is later than the second.
    utc = ["2023-10-28 00:10", "2023-10-29 00:40", "2023-10-29 01:10"]
    moments = pd.to_datetime(utc, utc=True).tz_convert("Europe/Madrid")
    table = CONTAINERS[container](pd.DataFrame({"date": moments}))
    frame = sales(6)[:3].assign(date=as_frame(table)["date"])
    expected = [[0, 0, 0], [0, 0, 0], [1, 1, 0]]
    rule = Neighbors(before="date", max_age="1D")
    assert weights(rule, frame).tolist() == expected
    local_text = frame[:1].assign(date="2023-10-29 12:00").set_axis([9])
    assert weights(rule, frame, local_text).tolist() == [[0, 1, 1]]


def test_a_stored_fit_on_polars_dates_knows_its_rows():
    frame = sales()
    local = frame[["a", "date"]].join(frame.get_coordinates())
    local["date"] = local["date"].dt.tz_localize("Europe/Madrid")
    # Format 2 kept such dates as naive times in UTC.
    as_kept = pl.from_pandas(local.assign(date=local["date"].dt.tz_convert(None)))
    model = ExpansionSLM(w=Neighbors(before="date"), degree=0, coords=("x", "y"))
    expected = model.fit(as_kept, frame["house"].to_numpy()).predict(as_kept)
    _mark_dates_as_utc(model._rows)
    for X in (pl.from_pandas(local), as_kept):
        assert_array_equal(model.predict(X), expected)


def test_runs_of_numbers_end_inclusively():
    runs = np.array([[1, 2]])
    start, end = dates.run_dates(runs, dates.make_calendar(read([2000, 2009]), 2))
    assert (start[0], end[0]) == (2002, 2005)
    start, end = dates.run_dates(runs, dates.make_calendar(read([0.0, 3.0]), 0.5))
    assert start[0] == 0.5
    assert 1.5 - 1e-6 < end[0] < 1.5


def test_one_date_in_a_hundred_may_be_stray_after_a_short_gap():
    days = np.repeat(np.arange(100), 10)
    with pytest.warns(UserWarning, match="9 of 1009 rows"):
        codes(np.r_[days, [125] * 9])
    assert codes(np.r_[days, [125] * 12]).max() == 125
    assert codes(np.r_[days, 115]).max() == 115
