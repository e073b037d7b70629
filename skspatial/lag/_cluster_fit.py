"""Fit the groupwise model in stages: each scan examines the fit before it."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import sparse

from skspatial._inputs import FittedModel, check_independent, list_some, with_constant
from skspatial._memory import check_memory
from skspatial._warnings import warn
from skspatial.lag._base import scaled_design
from skspatial.lag._cluster_groups import Grouping, describe_columns, group_columns
from skspatial.lag._filter import Filter
from skspatial.lag._groupwise import (
    FREE,
    Estimate,
    Regression,
    errors_of,
    maximize_groupwise,
    row_scales,
)
from skspatial.lag._terms import new_directions


@dataclass(frozen=True)
class Stage:
    """A fit on an orthogonal design.

    ``back`` maps its coefficients to those of ``exogenous``, which holds a constant,
    the features, and the groups' columns that ``extra`` describes.
    """

    data: Regression
    estimate: Estimate
    exogenous: np.ndarray
    back: np.ndarray
    extra: pd.DataFrame


def describe_fit(
    y: np.ndarray,
    exogenous: np.ndarray,
    innovations: np.ndarray,
    scale: np.ndarray,
    dependence: str | None,
    error_weights: sparse.csr_array | None,
) -> FittedModel:
    """Describe a fit to the tests, with its innovations brought to one variance.

    ``error_weights`` is lambda times W.
    """
    design = (
        exogenous if error_weights is None else exogenous - error_weights @ exogenous
    )
    if not (even := np.ptp(scale) == 0):
        scale = scale / np.sqrt(np.mean(scale**2))
        innovations, design = innovations / scale, design / scale[:, None]
    return FittedModel(
        "ClusterRegression",
        innovations,
        y,
        exogenous=exogenous,
        design=design,
        exact=dependence is None and bool(even),
        terms=frozenset(("lag", "error")[j] for j in FREE[dependence]),
        map_order=True,
    )


@dataclass
class Stages:
    """Adds groupings to a regression one at a time, and fits it as it stands."""

    y: np.ndarray
    features: np.ndarray
    names: list[str]
    varying: list[int]
    precision: np.ndarray
    filter: Filter | None
    dependence: str | None
    max_iter: int
    groupings: list[Grouping] = field(default_factory=list)
    codes: list[np.ndarray] = field(default_factory=list)
    _last: tuple[int, Stage] | None = None

    def _usable(self, columns: np.ndarray, extra: pd.DataFrame) -> np.ndarray:
        """Mark the groups' columns that earlier ones do not span."""
        base = np.linalg.qr(with_constant(self.features - self.features.mean(axis=0)))[
            0
        ]
        usable = np.isin(np.arange(len(extra)), new_directions(columns, base))
        given = np.array([g["scan"] is None for g in self.groupings])[extra["grouping"]]
        lost = ~usable & given
        if (dummies := given & (extra["feature"] < 0).to_numpy())[lost].any():
            check_independent(
                np.hstack([self.features, columns[:, dummies]]),
                self.names + extra["name"][dummies].tolist(),
            )
        if lost.any():
            warn(
                f"{list_some(extra['name'][lost])} cannot be estimated, since within "
                "the group the feature is constant or collinear. It takes the base "
                "group's slope there."
            )
        return usable

    def _design(self) -> tuple[np.ndarray, pd.DataFrame]:
        extra = describe_columns(self.names, self.groupings, self.varying)
        width = 1 + len(self.names) + len(extra)
        check_memory(
            80.0 * len(self.y) * width,
            f"A design of {width} columns",
            "Use fewer groups, or name fewer features in regimes.",
        )
        columns = group_columns(self.features, self.groupings, self.codes, self.varying)
        if len(extra):
            centered = self.features - self.features.mean(axis=0)
            tested = group_columns(centered, self.groupings, self.codes, self.varying)
            extra = extra[self._usable(tested, extra)]
        return np.hstack([self.features, columns[:, extra.index]]), extra

    def fit(self, variance_codes: np.ndarray | None = None) -> Stage:
        """Fit with the mean groupings so far, and one variance or one per group."""
        if self._last and self._last[0] == len(self.codes):
            last = self._last[1]
            if variance_codes is None:
                return last
            design, exogenous, back, extra = (
                last.data.design,
                last.exogenous,
                last.back,
                last.extra,
            )
        else:
            columns, extra = self._design()
            (design, back), exogenous = _orthogonal(columns), with_constant(columns)
        if len(self.y) < design.shape[1] + len(FREE[self.dependence]) + 2:
            raise ValueError(
                f"Too few rows: n_samples={len(self.y)} for {design.shape[1]} "
                "coefficients. Use fewer features or groups."
            )
        groups = (
            np.zeros(len(self.y), int) if variance_codes is None else variance_codes
        )
        data = Regression(self.y, design, groups, self.precision, self.filter)
        estimate = maximize_groupwise(data, self.dependence, self.max_iter)
        stage = Stage(data, estimate, exogenous, back, extra)
        if variance_codes is None:
            self._last = len(self.codes), stage
        return stage

    def describe(self, *, weighted: bool) -> FittedModel:
        """Describe the fit so far, to a scan that is ``weighted`` itself or is not."""
        stage = self.fit()
        scale, lambda_ = (
            row_scales(stage.data, stage.estimate),
            stage.estimate.dependence[1],
        )
        return describe_fit(
            self.y,
            stage.exogenous,
            errors_of(stage.data, stage.estimate)[1],
            np.ones(len(scale)) if weighted else scale,
            self.dependence,
            None if self.filter is None else lambda_ * self.filter.w,
        )


def _orthogonal(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return an orthogonal design, and the map to an intercept and these columns."""
    design, back = scaled_design(columns)
    basis, triangle = np.linalg.qr(design)
    return basis, back @ np.linalg.inv(triangle)
