"""Dates as people have them, for a scan's ``time`` and for ``Neighbors(before=)``.

``reading`` turns a column into datetimes, pandas periods or plain numbers, with
``text`` to parse strings. ``periods`` cuts those into a scan's periods, and ``clocks``
compares them. ``suspects`` finds stray dates, and numbers that are dates in disguise.

A date's *clock* is the local time as it was written, and its *instant* is the same in
UTC. Periods and ages follow the clock, and which row came first follows the instant. A
*calendar* says how long the periods are and where they begin, and a *run* is the first
and last of some consecutive periods.
"""

from skspatial._inputs.dates.clocks import check_same_kind, wall_clock, zone_of
from skspatial._inputs.dates.periods import (
    Calendar,
    check_last_period,
    make_calendar,
    period_codes,
    period_starts,
    row_periods,
    run_dates,
)
from skspatial._inputs.dates.reading import is_numeric, read_dates
