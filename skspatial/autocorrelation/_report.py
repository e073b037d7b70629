"""What the GQ test says of its result."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from skspatial._report.summary import Summary, make_summary
from skspatial.autocorrelation._spectrum import HIGH, LOW, MIDDLE

if TYPE_CHECKING:
    from skspatial.autocorrelation._gq import GQSpatialTest


def why_undefined(
    filtered: np.ndarray, blocks: np.ndarray, df: tuple[int, int], n_columns: int
) -> str:
    """Say why the blocks' variances cannot be compared, if they cannot.

    ``filtered`` holds the filtered residuals, of a design of ``n_columns``.
    """
    if min(df) < 1:
        return (
            "A block has no degrees of freedom left: the high and low blocks hold "
            f"{(blocks == HIGH).sum()} and {(blocks == LOW).sum()} eigenvalues, and "
            f"the design has {n_columns} columns. Lower drop, use fewer regressors, or "
            "use weights with fewer ties."
        )
    sizes = np.abs(filtered)
    if sizes[blocks != MIDDLE].max() < 1e-12 * sizes.max():
        return "The values vary in neither block. Lower drop."
    return ""


def summarize(test: "GQSpatialTest") -> Summary:
    """Report a fitted test."""
    source = test._source
    problem = test._why_undefined()
    df_high, df_low = test.df_
    facts = {
        "Tested": source,
        "Rows": len(test.filtered_),
        "Alternative": test.alternative,
        "GQ statistic": test.statistic_,
        "Degrees of freedom": f"{df_high} and {df_low}",
        "GQ p-value": test.pvalue_,
        "GQ permutation p-value": test.permutation_pvalue_,
        "Moran's I": test.moran_["statistic"],
        "Moran's p-value": test.moran_["pvalue"],
    }
    facts = {name: value for name, value in facts.items() if pd.notna(value)}
    notes = []
    if problem:
        notes.append(f"{problem} GQ is undefined here.")
    if test.exact_:
        notes.append(
            "The p-values are exact if the errors are normal with one variance."
        )
    else:
        note = f"The p-values are only approximate for the {source}."
        if test._kind_of_errors == "innovations":
            note += (
                " After a lag or error model on the same weights they tend to be too "
                "large."
            )
        notes.append(note)
    return make_summary("Spatial Goldfeld-Quandt test", facts, notes=notes)
