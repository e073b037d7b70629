"""Set simulated rejection rates beside the published ones."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from tests.simulations.tools import markdown

# The papers' tables, row by row, for the n that are rerun. A rate is of 1,000 draws.
PUBLISHED = json.loads((Path(__file__).parent / "published.json").read_text())


def disagree(ours, theirs, draws):
    """Mark differences beyond three of their Monte Carlo standard errors."""
    pooled = (ours * draws + theirs * 1000) / (draws + 1000)
    error = np.sqrt(pooled * (1 - pooled) * (1 / draws + 1 / 1000))
    return np.abs(ours - theirs) > 3 * error


def compare(name, ours, draws, rows, columns):
    """Print "ours / theirs" for each cell, in bold where they disagree."""
    theirs = np.array(PUBLISHED[name])
    ours = np.reshape(ours, theirs.shape)
    marks = disagree(ours, theirs, draws)
    cells = [
        f"**{a:.3f} / {b:.3f}**" if mark else f"{a:.3f} / {b:.3f}"
        for a, b, mark in zip(ours.flat, theirs.flat, marks.flat, strict=True)
    ]
    index = pd.MultiIndex.from_product(list(rows.values()), names=list(rows))
    table = pd.DataFrame(np.reshape(cells, theirs.shape), index, columns)
    print(f"\n{name}: {marks.sum()} of {marks.size} cells disagree\n")
    print(markdown(table), flush=True)
