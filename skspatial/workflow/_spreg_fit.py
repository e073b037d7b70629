"""Call spreg in units that it copes with, and return its fit in the user's.

spreg starts its moment search from a variance of 1, bounds rho and lambda by 1 whatever
the weights, and sums a power series that gives up on a large y and barely ends as rho
nears 1.
"""

import contextlib
import io
import threading
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse, stats
from sklearn.exceptions import ConvergenceWarning

from skspatial._inputs import column_basis, to_libpysal, with_constant
from skspatial._warnings import warn
from skspatial.lag._filter import Filter
from skspatial.lag._likelihood import maximize

# Standard output and the warning filters belong to the process, not to a thread.
_QUIET = threading.Lock()
_NOISE = "Method 'bounded'", "An input array is", "Casting complex"
_EDGE = 0.999


@dataclass(frozen=True)
class Units:
    """spreg is given (y - origin) / scale, and W / radius."""

    origin: float = 0.0
    scale: float = 1.0
    radius: float = 1.0


def has_lag(name: str, options: dict[str, Any]) -> bool:
    """Tell whether a spreg class, so called, has Wy among its regressors."""
    return "Lag" in name or "Combo" in name or bool(options.get("add_wy"))


def _choose_units(
    name: str, lagged: bool, y: np.ndarray, design: np.ndarray, w: sparse.csr_array
) -> Units:
    basis, totals = column_basis(design), w.sum(axis=1)
    both = np.column_stack([y - y.mean(), w @ (y - y.mean())])
    errors, lag = (both - basis @ (basis.T @ both)).T
    slope = errors @ lag / (errors @ errors)
    at_limit = np.abs(lag - slope * errors).max() <= 1e-8 * np.abs(errors).max()
    if at_limit and slope < 1e-8:
        raise ValueError(
            "Given the features, Wy carries no information beyond y itself, so the "
            "dependence cannot be estimated. Dummies for the blocks of block weights "
            "do this. Drop them, or use other weights."
        )
    linked = totals[totals > 0]  # islands aside, row-standardised weights are even
    regular = np.ptp(linked) <= 1e-9 * linked.max()
    radius = float(linked.max()) if regular else Filter(w).spectral_radius()
    radius = 1.0 if abs(radius - 1) < 1e-6 else radius
    if name == "ML_Lag" and not at_limit:
        rho = maximize(Filter(w), y, basis, np.ones((len(y), 1))).rho[0]
        at_limit = abs(rho) * radius > _EDGE
    if lagged and at_limit:
        radius /= _EDGE  # so that the power series ends
    spread = errors.std()
    scale = 1.0 if 0.2 <= spread <= 20 else 10.0 ** round(np.log10(spread))
    far = abs(y.mean()) > 1000 * spread and (not lagged or (regular and totals.all()))
    return Units(float(y.mean()) if far else 0.0, scale, radius)


def _convert(model: Any, names: str, change: Any) -> None:
    for name in names.split():
        if getattr(model, name, None) is not None:
            setattr(model, name, change(getattr(model, name)))


def _restore_parameters(model: Any, units: Units, n_lags: int, pull: float) -> None:
    """Convert the estimates and their covariances. ``pull`` is W's row sum."""
    width, count = model.x.shape[1], len(model.betas)
    order = np.r_[0, np.repeat(np.arange(n_lags + 1), (width - 1) // (n_lags + 1))]
    spatial = np.full(count - width, 1 / units.radius)
    convert = np.diag(np.r_[units.scale / units.radius**order, spatial])
    if hasattr(model, "rho"):
        convert[0, width] = -units.origin * pull / units.radius
    size = len(model.vm)
    part = convert[:size, :size]
    model.betas = convert @ model.betas
    model.betas[0] += units.origin
    model.vm = part @ model.vm @ part.T
    model.x = model.x * units.radius**order
    model.std_err = np.sqrt(model.vm.diagonal())
    scores = model.betas[:size, 0] / model.std_err
    model.z_stat = list(zip(scores, 2 * stats.norm.sf(np.abs(scores)), strict=True))
    _convert(model, "rho lam", lambda value: value / units.radius)
    _convert(model, "varb", lambda varb: part @ varb @ part.T / units.scale**2)
    if hasattr(model, "vm1"):  # of every parameter, or of lambda, and then sigma²
        full = np.pad(convert, (0, 1))
        full[-1, -1] = units.scale**2
        full = full[-len(model.vm1) :, -len(model.vm1) :]
        model.vm1 = full @ model.vm1 @ full.T


def _restore(model: Any, units: Units, n_lags: int, w: sparse.csr_array) -> None:
    """Put a fitted model's attributes in the user's units."""
    origin, scale = units.origin, units.scale
    # spreg computes some of these on first use, from others, so read them all first.
    squares = {
        name: getattr(model, name)
        for name in ("sig2", "sig2n", "sig2n_k", "utu")
        if hasattr(model, name)
    }
    _restore_parameters(model, units, n_lags, float(w.sum(axis=1).max()))
    for name, value in squares.items():
        setattr(model, name, value * scale**2)
    if np.any(getattr(model, "predy_e", 0)):  # zeros stand for no reduced form
        model.predy_e = model.predy_e * scale + origin
    _convert(model, "mean_y y predy", lambda value: value * scale + origin)
    _convert(model, "std_y u e_filtered e_pred", lambda value: value * scale)
    _convert(model, "logll", lambda value: value - model.n * np.log(scale))
    _convert(model, "aic schwarz", lambda value: value + 2 * model.n * np.log(scale))
    if hasattr(model, "yend"):
        model.yend = w @ model.y
        model.z = np.hstack([model.x, model.yend])
    if hasattr(model, "htz"):
        model.htz = model.h.T @ model.z
        model.zthhthi = model.htz.T @ model.hthi
    model.summary = (
        f"This report is of (y - {origin:g}) / {scale:g} and W / {units.radius:g}. "
        f"The model's attributes are in the original units.\n{model.summary}"
    )


def _call(
    name: str, y: np.ndarray, features: np.ndarray, options: dict[str, Any]
) -> Any:
    import spreg  # slow to import, and not needed by the rest of the package

    with _QUIET, contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        for message in _NOISE:
            warnings.filterwarnings("ignore", message)
        warnings.filterwarnings("ignore", category=DeprecationWarning)
        try:
            return getattr(spreg, name)(y[:, None], features, **options)
        except Exception as error:
            if type(error) not in (Exception, np.linalg.LinAlgError):
                raise
            raise ValueError(
                f"spreg.{name} failed: {error}. That follows from dependence near its "
                "limit, nearly collinear features or instruments, or model_params. "
                "ExpansionSLM(degree=0) copes with the first."
            ) from error


def _pass_on_warnings(model: Any, name: str) -> None:
    for line in getattr(model, "warning", "").splitlines():
        if text := line.removeprefix("Warning:").strip(" *"):
            warn(f"spreg.{name}: {text.removeprefix('WARNING: ')}")
    ends = {"lambda": model.betas[-1, 0]} if hasattr(model, "e_filtered") else {}
    if name == "ML_Lag":
        ends["rho"] = model.rho
    for parameter, value in ends.items():
        if abs(value) >= (0.9999 if name.startswith("ML_") else 0.99):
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
) -> Any:
    """Fit a spreg class quietly, on weights as they are to be used."""
    units, n_lags = Units(), options.get("slx_lags", 0)
    if w is not None:
        if name != "OLS":
            lagged = has_lag(name, options)
            units = _choose_units(name, lagged, y, with_constant(features), w)
        totals = w.sum(axis=1) / units.radius
        standard = np.allclose(totals[totals > 0], 1, rtol=1e-12)
        options = options | {"w": to_libpysal(w / units.radius, standardize=standard)}
    if name.startswith("ML_") and len(y) > 3000:  # a dense determinant would underflow
        options = {"method": "LU"} | options
    try:
        model = _call(name, (y - units.origin) / units.scale, features, options)
    except ValueError as error:
        if w is None or "power expansion" not in str(error) or np.ptp(totals) > 1e-9:
            raise
        # spreg gives up if a term of the series outgrows the last, as one can under
        # asymmetric weights. A large constant in y makes every term shrink by rho.
        units = replace(units, origin=float(y.mean() - 3000 * y.std()))
        model = _call(name, (y - units.origin) / units.scale, features, options)
    _pass_on_warnings(model, name)
    if w is not None and units != Units():
        _restore(model, units, n_lags, w)
    return model
