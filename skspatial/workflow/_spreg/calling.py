"""Call spreg quietly, and pass on what it has to say as warnings and clear errors."""

import io
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from skspatial._inputs import to_libpysal
from skspatial._runtime.warning import warn
from skspatial.workflow._spreg.units import SpregUnits, choose_units, restore

# Standard output and the warning filters belong to the process, not to a thread.
_ONE_CALL_AT_A_TIME = threading.Lock()
# Entries for ``warnings.filters``, against what sound fits set off in NumPy and SciPy.
_NOISE = re.compile("Method 'bounded'|An input array is|Casting complex")
_NOISE_FILTERS = [
    ("ignore", _NOISE, Warning, None, 0),
    ("ignore", None, DeprecationWarning, re.compile("spreg|libpysal|numpy|scipy"), 0),
]
# Beyond this many rows a dense determinant would underflow.
_MOST_DENSE_ROWS = 3000
# How near to 1 the ML and the GM searches come when they stop at their bounds.
_ML_BOUND = 0.9999
_GM_BOUND = 0.99


def has_lag(name: str, options: dict[str, Any]) -> bool:
    """Tell whether a spreg class, so called, has Wy among its regressors."""
    return "Lag" in name or "Combo" in name or bool(options.get("add_wy"))


@contextmanager
def quietly() -> Iterator[None]:
    """Hold back what spreg prints, and its idle warnings.

    ``warnings.catch_warnings`` swaps the whole list of filters, so a thread that enters
    it meanwhile, as scikit-learn's checks do, would later put ours back for good. Here
    our entries join the list that is in force, and leave that very list again.
    """
    with _ONE_CALL_AT_A_TIME, redirect_stdout(io.StringIO()):
        joined: Any = warnings.filters
        joined[:0] = _NOISE_FILTERS
        try:
            yield
        finally:
            # Another thread may be using a copy of the list, or have emptied it.
            filter_lists: list[Any] = [joined, warnings.filters]
            for filters in filter_lists:
                for entry in _NOISE_FILTERS:
                    with suppress(ValueError):
                        filters.remove(entry)


def _call(
    name: str,
    y: np.ndarray,
    features: np.ndarray,
    units: SpregUnits,
    options: dict[str, Any],
) -> Any:
    """Fit a spreg class to y in these units. Its own failures become ValueErrors."""
    import spreg  # slow to import, and not needed by the rest of the package

    response = (y[:, None] - units.origin) / units.scale
    try:
        with quietly():
            return getattr(spreg, name)(response, features, **options)
    except Exception as error:
        if type(error) not in (Exception, np.linalg.LinAlgError):
            raise
        advice = "Look for nearly collinear features, and review model_params."
        if name != "OLS":
            advice = (
                "Look for nearly collinear features or instruments, and review "
                "model_params. If the dependence is near its limit, ClusterRegression "
                "copes with it."
            )
        raise ValueError(f"spreg.{name} failed: {error}. {advice}") from error


def _pass_on_warnings(model: Any, name: str) -> None:
    """Warn of what spreg only notes in its report, and of estimates at their bound."""
    for line in getattr(model, "warning", "").splitlines():
        text = line.removeprefix("Warning:").strip(" *").removeprefix("WARNING: ")
        if text:
            warn(f"spreg.{name}: {text}")
    bounded = {}
    if hasattr(model, "e_filtered"):
        bounded["lambda"] = model.betas[-1, 0]
    if name == "ML_Lag":
        bounded["rho"] = model.rho
    bound = _ML_BOUND if name.startswith("ML_") else _GM_BOUND
    for parameter, value in bounded.items():
        if abs(value) >= bound:
            warn(
                f"spreg.{name} stopped at its bound on {parameter}, so its standard "
                "errors do not hold. Reconsider w and the features.",
                ConvergenceWarning,
            )


def fit_spreg(
    name: str,
    y: np.ndarray,
    features: np.ndarray,
    w: sparse.csr_array | None,
    options: dict[str, Any],
    island_lag: float,
) -> Any:
    """Return a spreg model in the user's units. ``w`` is as it is to be used."""
    units = SpregUnits()
    if w is None:
        model = _call(name, y, features, units, options)
        _pass_on_warnings(model, name)
        return model

    if name != "OLS":
        units = choose_units(name, has_lag(name, options), y, features, w)
    if island_lag:  # spreg gives an island a lag of zero, so measure y from there
        units = replace(units, origin=island_lag)
    row_sums = w.sum(axis=1) / units.radius
    is_standardized = np.allclose(row_sums[row_sums > 0], 1, rtol=1e-12)
    weights = to_libpysal(w / units.radius, standardize=is_standardized)
    options = options | {"w": weights}
    if name.startswith("ML_") and len(y) > _MOST_DENSE_ROWS:
        options.setdefault("method", "LU")
    try:
        model = _call(name, y, features, units, options)
    except ValueError:
        if not has_lag(name, options) or np.ptp(row_sums) > 1e-9:
            raise
        # spreg gives up if a term of the series outgrows the last, as one can under
        # asymmetric weights. A large constant in y makes every term shrink by rho.
        units = replace(units, origin=float(y.mean() - 3000 * y.std()))
        model = _call(name, y, features, units, options)
    _pass_on_warnings(model, name)
    if units != SpregUnits():
        restore(model, units, options.get("slx_lags", 0), w)
    return model
