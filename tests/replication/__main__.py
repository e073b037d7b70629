"""Rerun the papers' experiments: python -m tests.replication [TABLE ...]"""

import argparse
from pathlib import Path

from tests.replication import gq, lag, scans
from tests.simulations.scan import after_dependence
from tests.simulations.tools import tabulate


def chained_variance_scan(draws, _):
    """The row that Table 3 of the 2018 paper lacks, on its windows."""
    windows = {"window": "ellipse", "permutations": scans.PERMUTATIONS}
    windows |= scans.ELLIPSES[scans.VARIANCE]

    def chained(process, parameter, draws):
        return after_dependence(process, draws, 100, parameter, **windows)

    cells = [(process, level) for process in ("sar", "sem") for level in (0.5, 0.8)]
    tabulate(chained, cells, draws, ["process", "parameter"])


TABLES = [
    scans.mean_table_1,
    scans.tie_rules,
    scans.mean_table_2,
    scans.mean_table_3,
    scans.mean_table_4,
    scans.mean_table_5,
    scans.mean_table_6,
    scans.variance_table_1,
    scans.variance_table_2,
    scans.variance_table_3,
    chained_variance_scan,
    gq.gq_table_1,
    gq.gq_power,
    lag.lag_table_1,
    lag.lag_constants,
]

if __name__ == "__main__":
    names = {table.__name__: table for table in TABLES}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(names)}")
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--figures", type=Path, default=Path("docs/images"))
    options = parser.parse_args()
    for name in options.tables or names:
        names[name](options.draws, options.figures)
