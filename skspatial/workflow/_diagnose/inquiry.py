"""The evidence on one model of continuous values, worked out as it is asked for.

``diagnose`` asks for all of it. The search asks only for what its next step needs.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from tqdm import tqdm

from skspatial._inputs import AlreadyRead, FittedModel, Table, standardize_rows
from skspatial._runtime.parallel import side_by_side
from skspatial._runtime.shared import Shared
from skspatial._runtime.warning import silenced
from skspatial.exceptions import ScanWarning
from skspatial.lag._core import without_bias
from skspatial.scan import NormalScan, VarianceScan
from skspatial.workflow._diagnose.advice import about_outliers, next_step
from skspatial.workflow._diagnose.outliers import (
    about_far_features,
    find_suspects,
    pull_in,
    swayed_tests,
    with_second_pvalue,
)
from skspatial.workflow._diagnose.result import Diagnosis
from skspatial.workflow._diagnose.scans import scan_row
from skspatial.workflow._diagnose.table import Row, as_table, skipped
from skspatial.workflow._diagnose.usual import (
    dependence_tests,
    local_variance,
    morans_i,
    rho_drift,
    usual_tests,
)
from skspatial.workflow._diagnose.verdict import name_fault, robust_tests

# One block of the sweep. On fewer rows than these, the whole scan takes little longer.
_FEW_PERMUTATIONS = 32
_ROWS_OF_A_CITY = 4000


def _unbiased(
    model: FittedModel, links: sparse.csr_array, shared: Shared | None
) -> FittedModel:
    """Take out ML's bias. spreg keeps no weights, but those of the tests may be its."""
    if model.terms and model.weights is None and model.lags is not None:
        for weights in (standardize_rows(links), links):
            if model.was_fitted_with(weights):
                return without_bias(replace(model, weights=weights), shared=shared)
    if model.without_bias is None:
        return model
    return model.without_bias(model, shared=shared)


class Inquiry:
    """Runs each part of a diagnosis once.

    Parameters
    ----------
    model : FittedModel
    table : Table
    sites : AlreadyRead
        The X of the scans.
    links : sparse array
    options : dict
        The parameters of both scans.

    Attributes
    ----------
    done : dict
        The results so far. Those of "mean" and "variance" are the fitted scans.
    """

    def __init__(
        self,
        model: FittedModel,
        table: Table,
        sites: AlreadyRead,
        links: sparse.csr_array,
        options: dict[str, Any],
    ) -> None:
        # The first job that needs it works it out, while other jobs run.
        refit = partial(_unbiased, model, links, table.shared)
        unbiased = partial(Shared().get, "unbiased", refit)
        model = replace(model, without_bias=lambda _: unbiased())
        place = table.located("diagnose")
        self._model = model
        self._table = table
        self._sites = sites
        self._links = links
        self._options = options
        self.done: dict[str, Any] = {}
        # The scans come last, since they can use the cores that fall idle.
        self._jobs: dict[str, Callable[[], Any]] = {
            "rho": partial(rho_drift, model, links, place),
            "robust": lambda: robust_tests(unbiased(), links, place, options["alpha"]),
            "usual": partial(usual_tests, model, links, place),
            "LOSH": partial(local_variance, model.innovations, links),
            "pulled in": lambda: dependence_tests(pull_in(model), links),
            "glance": partial(self._scan, NormalScan, permutations=_FEW_PERMUTATIONS),
            "mean": partial(self._scan, NormalScan),
            "variance": partial(self._scan, VarianceScan),
        }

    def _scan(self, kind: type[NormalScan | VarianceScan], **changes: Any) -> Any:
        scan = kind(**self._options | changes)
        if not scan.robust:
            return scan.fit(self._sites, self._model)
        with silenced(ScanWarning):  # the advice says so if it could test nothing
            return scan.fit(self._sites, self._model)

    def _run(self, wanted: set[str], *, verbose: bool = False) -> None:
        """Run, side by side, those of these jobs that have not run yet."""
        names = [name for name in self._jobs if name in wanted - set(self.done)]
        bar = tqdm(total=len(names), desc="Diagnosis", unit="step", disable=not verbose)

        def counted(name: str) -> Any:
            result = self._jobs[name]()
            bar.update()
            return result

        with bar:
            results = side_by_side(
                [partial(counted, name) for name in names],
                n_rows=len(self._table),
                n_jobs=self._options["n_jobs"],
            )
        self.done.update(zip(names, results, strict=True))

    def _rows(self) -> dict[str, Row]:
        done = self.done
        rows = done["robust"].rows | done.get("usual", {})
        rows["Lag stability"] = done.get("rho", skipped("not run"))
        rows["Mean scan"] = scan_row(done.get("mean") or done["glance"])
        if "variance" in done:
            rows["Variance scan"] = scan_row(done["variance"])
        if "LOSH" in done:
            rows["LOSH"] = Row(
                np.nanmax(done["LOSH"]), np.nan, "the largest; see plot()"
            )
        if "Moran's I" not in rows:
            rows["Moran's I"] = Row(
                morans_i(self._model.innovations, self._links), np.nan
            )
        return rows

    def verdict(self, *more: str) -> Diagnosis:
        """Name a fault by the tests of the mean, and any of "variance" and "rho".

        The result has no advice, and its table has NaN for the tests that did not run.
        """
        wanted = {"robust", "mean", *more}
        if not self._options["robust"]:  # a plain scan's clusters may be noise
            wanted.add("variance")
        self._run(wanted)
        return self._so_far()

    def glance(self) -> Diagnosis:
        """Return the verdict, or on a city one from a mean scan of few permutations.

        That finds the same leading clusters, and so tells whether another fault is the
        stronger. It is never the evidence for clusters, nor for their absence.
        """
        options = self._options
        is_cheaper = options.get("permutations", 999) > 3 * _FEW_PERMUTATIONS
        can_reject = options["alpha"] * (_FEW_PERMUTATIONS + 1) >= 1
        is_city = len(self._table) >= _ROWS_OF_A_CITY
        if not (is_city and is_cheaper and can_reject and options["robust"]):
            return self.verdict()
        if "mean" not in self.done:
            self._run({"robust", "glance"})
        return self._so_far()

    def _so_far(self) -> Diagnosis:
        mean = self.done.get("mean") or self.done["glance"]
        variance = self.done.get("variance")
        robust = self.done["robust"]
        table = as_table(self._rows())
        return Diagnosis(
            table=table,
            fault=name_fault(table, mean, variance, self._sites, self._model, robust),
            next_step="",
            mean_scan=mean,
            variance_scan=variance,
            losh=self.done.get("LOSH", np.empty(0)),
            source=self._model.source,
            outliers=pd.DataFrame(),
            feature_tests=robust.features.pvalues(),
        )

    def diagnosis(self, *, verbose: bool = False) -> Diagnosis:
        """Run every test, and word the advice."""
        # Two threads that both began to import these would find a half-made libpysal.
        import esda  # noqa: F401
        import spreg  # noqa: F401

        model = self._model
        outliers, deciding = find_suspects(model, self._table, self._options["n_jobs"])
        wanted = set(self._jobs) - {"glance"}
        if not len(outliers):
            wanted.remove("pulled in")
        self._run(wanted, verbose=verbose)
        found = self.verdict()
        rows = self._rows()

        features = self.done["robust"].features
        advice = next_step(found, model, features)
        if deciding:
            advice = f"{about_far_features(deciding)} {advice}"
        if len(outliers):
            pulled_in = self.done["pulled in"]
            blinded, fooled = swayed_tests(rows, pulled_in, found.mean_scan.alpha)
            advice += " " + about_outliers(len(outliers), blinded, fooled)
            for name in blinded + fooled:
                rows[name] = with_second_pvalue(rows[name], pulled_in[name])
        return replace(found, table=as_table(rows), next_step=advice, outliers=outliers)
