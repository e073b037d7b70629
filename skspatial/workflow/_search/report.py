"""The search's tables, its summary and its maps."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from skspatial._inputs import is_rule
from skspatial._report.summary import Summary, make_summary
from skspatial.lag import ClusterRegression
from skspatial.scan import VarianceScan
from skspatial.workflow._diagnose import Diagnosis
from skspatial.workflow._diagnose.advice import FOR_PREDICTIONS
from skspatial.workflow._diagnose.table import CURVATURE, DURBIN, SHARED_ERRORS
from skspatial.workflow._search.specification import Candidate
from skspatial.workflow._search.steps import Step

_TESTS_ON_PATH = [
    "Moran's I",
    "LM lag",
    "LM error",
    "Mean scan",
    "Variance scan",
    "Jarque-Bera",
    "Koenker-Bassett",
]


def _weights_name(candidate: Candidate) -> str:
    if not candidate.specification.uses_weights:
        return ""
    if is_rule(candidate.model.w):
        return repr(candidate.model.w)
    return f"w[{candidate.specification.w}]"


def _fit_row(candidate: Candidate) -> dict[str, Any]:
    model = candidate.model
    return {
        "model": str(candidate.specification),
        "w": _weights_name(candidate),
        "rho": model.rho_ or np.nan,
        "lambda": model.lambda_ or np.nan,
        "mean_groups": len(set(model.mean_labels_)),
        "variance_groups": len(model.variances_),
        "rmse": float(np.sqrt(np.mean(model.residuals_**2))),
        "loglik": model.loglik_,
        "aic": model.aic_,
        "criterion": candidate.criterion,
    }


def _features_row(candidate: Candidate) -> dict[str, str]:
    wanted = candidate.specification
    return {"durbin": ", ".join(wanted.durbin), "curves": ", ".join(wanted.curves)}


def _fit_rows(path: list[Step]) -> list[dict[str, Any]]:
    """Describe each step's fit, under a name that no earlier one has."""
    rows = [_fit_row(step.candidate) for step in path]
    names = [row["model"] for row in rows]
    for number, row in enumerate(rows):
        n_earlier = names[:number].count(names[number])
        if n_earlier:
            row["model"] += f" ({n_earlier + 1})"
    return rows


def tests_row(diagnosis: Diagnosis, reason: str) -> dict[str, Any]:
    """Return the columns of the path that follow a step's fit."""
    table = diagnosis.table
    row = {f"{name} p": table.loc[name, "pvalue"] for name in _TESTS_ON_PATH}
    row["condition_number"] = table.loc["Condition number", "statistic"]
    row["fault"] = diagnosis.fault
    row["reason"] = reason
    for name in (DURBIN, CURVATURE):
        row[f"{name} p"] = table.loc[name, "pvalue"]
    return row


def candidate_table(candidates: Iterable[Candidate | None]) -> pd.DataFrame:
    """Return a row for each distinct model, with its fit."""
    distinct = {each.specification: each for each in candidates if each is not None}
    rows = [_fit_row(each) | _features_row(each) for each in distinct.values()]
    return pd.DataFrame(rows)


def path_table(path: list[Step]) -> pd.DataFrame:
    """Return a row for each step, with its fit, its tests and its reason."""
    rows = [
        fit | tests_row(diagnosis, reason) | _features_row(candidate)
        for fit, (candidate, diagnosis, reason) in zip(
            _fit_rows(path), path, strict=True
        )
    ]
    return pd.DataFrame(rows).rename_axis("step")


def about_junk(count: int) -> str:
    """Say that the models were compared with so many outliers pulled in."""
    return (
        f"Outlying rows ({count:,} of them) hold much of the squared error, and would "
        "hide every fault. So every model is fitted with those rows pulled in. They "
        "are in diagnosis_.outliers: check them for junk."
    )


def summarize(
    path: pd.DataFrame,
    model: ClusterRegression,
    last: Diagnosis,
    n_pulled_in: int,
    level: float,
) -> Summary:
    """Report the path, with the reason for each step."""
    facts = {"Rows": len(model.residuals_), "Chosen": path["model"].iloc[-1]}
    facts["Weights"] = last.weights
    for caption, labels in (("Lagged", model.durbin), ("Curved", model.curves)):
        if labels:
            facts[caption] = ", ".join(map(str, labels))
    shown = ["model", "w", "rho", "lambda", "rmse", "criterion", "fault"]
    notes = [f"After step {step}: {why}" for step, why in path["reason"].items()]
    slopes_drift = last.table.loc["Slope stability", "pvalue"] <= level
    if slopes_drift or last.fault == "varying rho":
        notes.append("The slopes or rho still drift over the map. Compare ZoomSLM.")
    if last.table["pvalue"].get(SHARED_ERRORS, 1) <= level:
        notes.append(f"The errors are still related. {FOR_PREDICTIONS}")
    if n_pulled_in:
        notes.append(about_junk(n_pulled_in))
    return make_summary("Specification search", facts, {"Path": path[shown]}, notes)


def _color_limit(diagnosis: Diagnosis) -> float | None:
    """Return the end of a colour scale that suits a diagnosis's mean clusters."""
    scan = diagnosis.mean_scan
    labels = scan.labels_[scan.labels_ >= 0]
    if len(labels) == 0:
        return None
    effects = scan.clusters_["effect"].fillna(0).abs().to_numpy()[labels]
    return 1.15 * float(np.quantile(effects, 0.98)) or None


def variance_scan_of(model: ClusterRegression) -> VarianceScan | None:
    """Return the scan that gave a model its variance groups, if it has any."""
    return model.scans_[-1] if len(model.variances_) > 1 else None


def _outline_variance_groups(scan: VarianceScan, ax: Any) -> None:
    from skspatial.plot import outline_clusters

    footprints = scan.to_geodataframe("footprint")
    footprints.index = [f"V{number}" for number in footprints.index]
    outline_clusters(scan.locations(), scan.labels_, footprints, ax)


def plot_path(
    path: pd.DataFrame,
    diagnoses: list[Diagnosis],
    variance_scans: list[VarianceScan | None],
    ax: Any,
) -> np.ndarray:
    """Map the clusters left in the mean at each step, and its variance groups."""
    from skspatial.plot import grid_of_axes

    axes = grid_of_axes(ax, len(diagnoses))
    limit = _color_limit(diagnoses[0])
    for step, (diagnosis, panel) in enumerate(zip(diagnoses, axes, strict=True)):
        scan = diagnosis.mean_scan
        legend = scan.plot(panel, limit=limit).get_legend()
        if legend is not None:
            legend.remove()
        share = np.mean(scan.labels_ >= 0)
        title = (
            f"{step}: {path.loc[step, 'model']}\n{share:.0%} of the rows in clusters"
        )
        groups = variance_scans[step]
        if groups is not None:
            _outline_variance_groups(groups, panel)
            title += "\noutlined: variance groups (red noisy, blue calm)"
        panel.set_title(title, size="medium")
    return axes
