"""The steps of the scans and of the GQ test."""

import numpy as np

from skspatial._inputs import standardize_rows
from skspatial._migration.common import State
from skspatial.autocorrelation._spectrum import spectrum
from skspatial.scan._statistics import Mean, Variance
from skspatial.scan._statistics.effects import read_bars
from skspatial.scan._statistics.plain import moment_columns
from skspatial.scan._table import with_effects


def mean_scan_from_1(state: State) -> None:
    table = state["clusters_"]
    table["contrast"] = table["mean_inside"] - table["mean_outside"]
    _scan_from_1(state)


def variance_scan_from_1(state: State) -> None:
    table = state["clusters_"]
    table["contrast"] = table["std_inside"] / table["std_outside"]
    _scan_from_1(state)


def _scan_from_1(state: State) -> None:
    table = state["clusters_"]
    table["tested_statistic"] = table["statistic"]
    for name, column in moment_columns(state["values_"], state["members_"]).items():
        table[name] = column
    state["search_"] = "exact"
    state["_precision"] = None
    state["_calendar"] = None
    state["_panel"] = False


def scan_from_2(state: State) -> None:
    state["_scores"] = None
    state["_cautions"] = []


def _scan_from_3(state: State, statistic: Mean | Variance) -> None:
    state["_how_permuted"] = ", within units" if state.pop("_panel", False) else ""
    if "clusters_" not in state:  # its fit raised an error
        return
    table = state["clusters_"]
    bars = [read_bars(state["null_distribution_"], state["alpha"])] * len(table)
    effects = statistic.effects(table, state["members_"], bars)
    if state["secondary"] == "iterative":  # the later rounds' nulls were not kept
        effects[1:] = np.nan
    state["clusters_"] = with_effects(table, effects)


def mean_scan_from_3(state: State) -> None:
    _scan_from_3(state, Mean())


def variance_scan_from_3(state: State) -> None:
    _scan_from_3(state, Variance())


def count_scan_from_4(state: State) -> None:
    if "_counts" in state:
        state["_counts"]["sites"] = None
        state.update(_alternative=state["alternative"], variance_ratio_=np.nan)
        state.update(_are_cases=False, _by_cell=None, _is_too_even=False)


def gq_from_2(state: State) -> None:
    if "_filtered_residuals" not in state:
        return
    w = state["_links"]
    if state["row_standardize"]:
        w = standardize_rows(w)
    _, vectors = spectrum(w, state["_order"])
    state["_residuals"] = vectors @ state["_filtered_residuals"]


def gq_from_4(state: State) -> None:
    if "pvalue_" in state:
        state["exact_pvalue_"] = state["pvalue_"]
        state["moran_"]["exact_pvalue"] = state["moran_"]["pvalue"]
