"""Seeded Monte Carlo runs, printed as Markdown tables."""

import argparse
import zlib

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import sparse


def generator(*names):
    """Return a generator whose seed depends only on the names."""
    return np.random.default_rng(zlib.crc32(repr(names).encode()))


def run_cells(function, cells, draws):
    """Call ``function(*cell, draws)`` for each cell, on all cores."""
    return Parallel(n_jobs=-1)(delayed(function)(*cell, draws) for cell in cells)


def markdown(table, digits=3):
    """Write a frame with its index as a Markdown table."""
    table = table.reset_index()

    def text(value):
        if pd.isna(value):
            return ""
        return f"{value:.{digits}f}" if isinstance(value, float) else str(value)

    rows = [list(map(str, table.columns)), ["---"] * table.shape[1]]
    rows += [[text(value) for value in row] for row in table.itertuples(index=False)]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def tabulate(function, cells, draws, names, digits=3):
    """Print a row for each cell, from the dict that ``function`` returns for it."""
    index = pd.MultiIndex.from_tuples(cells, names=names)
    table = pd.DataFrame(run_cells(function, cells, draws), index=index)
    print(
        f"\n{function.__name__}, {draws} draws\n\n{markdown(table, digits)}", flush=True
    )


def main(description, *studies):
    """Run the studies that the command line names, or all of them."""
    names = {study.__name__: study for study in studies}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(names)}")
    parser.add_argument("--draws", type=int, help="the number of draws per cell")
    options = parser.parse_args()
    for name in options.studies or names:
        names[name](*([options.draws] if options.draws else []))


def standardized(w):
    return sparse.csr_array(sparse.diags_array(1 / w.sum(axis=1)) @ w)


def least_squares(design, y):
    return y - design @ np.linalg.lstsq(design, y)[0]
