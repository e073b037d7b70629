"""The impacts and the frame of a fitted ``ExpansionSLM``."""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse

from skspatial._inputs import Table
from skspatial.lag import _core as core
from skspatial.lag._core import Impacts, Multipliers, SlopePart, explain_status


def explain_failure(status: str, degree: int) -> str:
    """Say why a fit of this degree did not converge, and what to do."""
    if status == "boundary" and degree > 0:
        return f"{explain_status(status)} Or lower degree."
    return explain_status(status)


class ExpansionResult(NamedTuple):
    """The estimates, with gamma's last, and the terms that gamma multiplies.

    ``units`` are the terms' sizes, and ``multipliers`` each row's direct and total.
    """

    features: list[str]
    params: pd.DataFrame
    covariance: np.ndarray
    weights: sparse.csr_array
    terms: np.ndarray
    units: np.ndarray
    rho: np.ndarray
    multipliers: np.ndarray

    def gamma_positions(self) -> list[int]:
        """Locate gamma among the parameters."""
        return list(range(len(self.params)))[-self.terms.shape[1] :]


def impacts(result: ExpansionResult, *, std_errors: bool) -> Impacts:
    """Return the features' impacts. Standard errors take another pass over the map."""
    multipliers = Multipliers.without_gradients(*result.multipliers.T)
    if std_errors:
        units = result.units
        filter_ = core.make_filter(result.weights)
        scaled = core.varying_rho_multipliers(filter_, result.rho, result.terms / units)
        multipliers = multipliers._replace(
            direct_gradient=scaled.direct_gradient * units,
            total_gradient=scaled.total_gradient * units,
        )
    return Impacts(
        slopes=[
            (name, [SlopePart(position)])
            for position, name in enumerate(result.features, start=1)
        ],
        multipliers=[multipliers],
        total="received",
        estimates=result.params["estimate"].to_numpy(),
        covariance=result.covariance if std_errors else None,
        rho_positions=result.gamma_positions(),
    )


def row_frame(
    result: ExpansionResult, rows: Table, residuals: np.ndarray
) -> gpd.GeoDataFrame:
    """Return each training row's rho with its standard error, residual and impacts."""
    gamma = result.gamma_positions()
    std_errors = core.standard_errors(
        result.terms, result.covariance[np.ix_(gamma, gamma)]
    )
    columns = {"rho": result.rho, "error_rho": std_errors, "residual": residuals}
    per_row = impacts(result, std_errors=False).per_row(rows.index)
    for (kind, name), values in per_row.items():
        columns[f"{kind}_{name}"] = values.to_numpy()
    return rows.to_geodataframe(columns, "to_geodataframe")
