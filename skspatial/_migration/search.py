"""The steps of a diagnosis and of the search."""

from dataclasses import replace

import pandas as pd

from skspatial._inputs import Table
from skspatial._migration.common import State
from skspatial.lag._cluster.rivals import AS_GIVEN
from skspatial.scan._base import result_of
from skspatial.workflow import Diagnosis, SpecificationSearch
from skspatial.workflow._diagnose.outliers import find_outliers
from skspatial.workflow._search.fitting import diagnose_step
from skspatial.workflow._search.report import tests_row, variance_scan_of


def diagnosis_from_2(state: State) -> None:
    state.update(slope_scan=None, weights="not recorded")
    if "outliers" in state:  # it had no number, and is of format 3 or 4
        return
    untested = pd.DataFrame(columns=["durbin", "curvature"], dtype=float)
    state["feature_tests"] = untested.rename_axis("feature")
    state.setdefault("source", "model's errors")
    scan = result_of(state["mean_scan"])
    points = scan.rows.located("diagnose").metric()
    state["outliers"] = find_outliers(scan.values, points, scan.rows.index)


def search_from_2(state: State) -> None:
    state["_n_pulled_in"] = 0


def search_from_3(state: State) -> None:
    state["_records"] = []
    if "best_estimator_" in state:
        state["best_estimator_"]._search_note = AS_GIVEN


def _whole_diagnosis(record: State, state: State) -> Diagnosis:
    """Run the tests that a step of format 4 left for later, and keep the others'."""
    verdict = record["verdict"]
    if record["is_whole"]:
        return verdict
    rows = Table.recall(state["_rows"]).sharing()
    first_links, modelled, scans = state["_testing"]
    scans = {"verbose": False} | scans
    whole = diagnose_step(record["model"], rows, first_links, modelled, scans)
    has_run = verdict.table["pvalue"].notna()
    if verdict.mean_scan.permutations == whole.mean_scan.permutations:
        whole = replace(whole, mean_scan=verdict.mean_scan)
    else:  # that was a first glance
        has_run["Mean scan"] = False
    whole.table.update(verdict.table[has_run])
    return replace(whole, variance_scan=verdict.variance_scan or whole.variance_scan)


def search_from_4(state: State) -> None:
    if "best_estimator_" not in state:
        return
    records = state.pop("_records")
    if records:
        diagnoses = [_whole_diagnosis(record, state) for record in records]
        steps = [
            record["fit"] | tests_row(found, record["reason"]) | record["features"]
            for record, found in zip(records, diagnoses, strict=True)
        ]
        state["path_"] = pd.DataFrame(steps).rename_axis("step")
        state["diagnoses_"] = diagnoses
        state.setdefault("diagnosis_", diagnoses[-1])
        state["_variance_scans"] = [variance_scan_of(each["model"]) for each in records]
    else:  # only the last model was kept
        earlier = [None] * (len(state["path_"]) - 1)
        state["_variance_scans"] = [
            *earlier,
            variance_scan_of(state["best_estimator_"]),
        ]
    state.pop("_testing", None)
    search = SpecificationSearch()
    search.__dict__ = state
    search._keep_impacts(search._training_rows())
