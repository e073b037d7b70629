"""The search's tables, its summary and its maps."""

from collections.abc import Iterable
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from skspatial._inputs import is_rule
from skspatial._report.summary import Summary, make_summary
from skspatial.lag import ClusterRegression
from skspatial.scan._maps import map_effects
from skspatial.workflow._diagnose import Diagnosis
from skspatial.workflow._diagnose.table import CURVATURE, DURBIN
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


class Record(TypedDict):
    """What a search keeps of one step. It is a dict, so pickles hold no private class.

    ``verdict`` has only the tests that the step needed, until ``is_whole``.
    """

    fit: dict[str, Any]
    features: dict[str, str]
    reason: str
    model: ClusterRegression
    verdict: Diagnosis
    is_whole: bool


def record_path(path: list[Step]) -> list[Record]:
    """Keep each step, under a name that no earlier one has."""
    records = []
    names: list[str] = []
    for candidate, verdict, reason in path:
        fit = _fit_row(candidate)
        n_earlier = names.count(fit["model"])
        names.append(fit["model"])
        if n_earlier:
            fit["model"] += f" ({n_earlier + 1})"
        records.append(
            Record(
                fit=fit,
                features=_features_row(candidate),
                reason=reason,
                model=candidate.model,
                verdict=verdict,
                is_whole=False,
            )
        )
    return records


def _step_row(record: Record) -> dict[str, Any]:
    table = record["verdict"].table
    row = dict(record["fit"])
    for name in _TESTS_ON_PATH:
        row[f"{name} p"] = table.loc[name, "pvalue"]
    row["condition_number"] = table.loc["Condition number", "statistic"]
    row["fault"] = record["verdict"].fault
    row["reason"] = record["reason"]
    for name in (DURBIN, CURVATURE):
        row[f"{name} p"] = table.loc[name, "pvalue"]
    return row | record["features"]


def candidate_table(candidates: Iterable[Candidate]) -> pd.DataFrame:
    """Return a row for each model, with its fit."""
    return pd.DataFrame([_fit_row(each) | _features_row(each) for each in candidates])


def path_table(path: list[Record]) -> pd.DataFrame:
    """Return a row for each step, with its fit, its tests and its reason."""
    return pd.DataFrame([_step_row(step) for step in path]).rename_axis("step")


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
    for caption, labels in (("Lagged", model.durbin), ("Curved", model.curves)):
        if labels:
            facts[caption] = ", ".join(map(str, labels))
    shown = ["model", "w", "rho", "lambda", "rmse", "criterion", "fault"]
    notes = [f"After step {step}: {why}" for step, why in path["reason"].items()]
    slopes_drift = last.table.loc["Slope stability", "pvalue"] <= level
    if slopes_drift or last.fault == "varying rho":
        notes.append("The slopes or rho still drift over the map. Compare ZoomSLM.")
    if n_pulled_in:
        notes.append(about_junk(n_pulled_in))
    return make_summary("Specification search", facts, {"Path": path[shown]}, notes)


def _color_limit(diagnosis: Diagnosis) -> float | None:
    """Return the end of a colour scale that suits a diagnosis's mean clusters."""
    scan = diagnosis.mean_scan
    labels = scan.labels_[scan.labels_ >= 0]
    if len(labels) == 0:
        return None
    effects = np.abs(map_effects(scan))[labels]
    return 1.15 * float(np.quantile(effects, 0.98)) or None


def _outline_variance_groups(model: ClusterRegression | None, ax: Any) -> bool:
    """Draw a model's variance groups on a map, and tell whether it has any."""
    from skspatial.plot import outline_clusters

    if model is None or len(model.variances_) == 1:
        return False
    scan = model.scans_[-1]
    footprints = scan.to_geodataframe("footprint")
    footprints.index = [f"V{number}" for number in footprints.index]
    outline_clusters(scan.locations(), scan.labels_, footprints, ax, subject="variance")
    return True


def plot_path(
    path: pd.DataFrame,
    diagnoses: list[Diagnosis],
    models: list[ClusterRegression | None],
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
        if _outline_variance_groups(models[step], panel):
            title += "\noutlined: variance groups (red noisy, blue calm)"
        panel.set_title(title, size="medium")
    return axes
