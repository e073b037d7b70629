"""The lag model fitted anew about every row."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted
from tqdm import trange

from skspatial._inputs import (
    FittedModel,
    Locations,
    Table,
    check_integer,
    check_option,
    check_regression,
    is_past_only,
    make_generator,
    read_links,
    standardize_rows,
    with_constant,
)
from skspatial._memory import check_memory
from skspatial._warnings import warn
from skspatial.lag._base import (
    check_modelled,
    model_filter,
    scaled_design,
    usual_lag,
)
from skspatial.lag._filter import Filter
from skspatial.lag._likelihood import maximize
from skspatial.lag._local import BOUND, CUT_OFF, DROPPED, RHO_LIMIT, UNIDENTIFIED, Rules
from skspatial.lag._sites import recall_fits, remember_fits
from skspatial.lag._windows import LocalFits, LocalModels
from skspatial.lag._zoom_report import ZoomReport

_STATUS = {
    DROPPED: "dropped column",
    BOUND: "rho at bound",
    UNIDENTIFIED: "rho unidentified",
    CUT_OFF: "island in window",
}
_LARGEST_AUTO_ZOOM = 800
_VALIDATION_ROWS = 1500


class BootstrapResult(NamedTuple):
    """The standard deviation of the local rho, against that under a constant rho."""

    statistic: float
    pvalue: float
    null_distribution: np.ndarray


def trusted_zoom(n_features: int) -> int:
    """Return the least zoom at which simulated 95% intervals cover about 92%."""
    return max(40, 8 * (n_features + 2))


def _local_models(
    filter_: Filter,
    features: np.ndarray,
    y: np.ndarray,
    locations: Locations,
    rules: Rules,
) -> LocalModels:
    design, back = scaled_design(features)
    return LocalModels.build(
        filter_.w,
        design,
        y,
        locations.metric(),
        tolerance=locations.tolerance(),
        rules=rules,
        rank=filter_.rank,
        back=back,
        modelled=filter_.modelled,
    )


class ZoomSLM(ZoomReport):
    """A spatial lag model fitted by maximum likelihood on each row's nearest rows.

    Parameters
    ----------
    w : W, Graph, sparse matrix, int or str, default=5
    zoom : int or "auto", default="auto"
        The rows in a window; any as near as the last join it. "auto" minimises the
        leave-one-out error over sizes up to 800. A size below 40, or below 8 rows per
        parameter, gives a warning.
    edges : {"keep", "cut"}, default="keep"
        "keep" lags y over the whole sample. "cut", as in the paper, uses the window's
        own re-standardised weights, which biases rho towards zero.
    prediction : {"neighbors", "reduced"}, default="neighbors"
        Whether predictions lag the training rows' observed y, or its expectation.
    row_standardize : bool, default=True
    coords : pair of str or int, optional
        The columns of X that hold x and y.
    crs : str or CRS, optional
        The CRS of locations that carry none.
    n_jobs : int, default=-1
        The number of joblib workers. It changes no result.
    verbose : bool, default=False
        Whether to show a progress bar.

    Attributes
    ----------
    rho_, intercept_, sigma2_, residuals_ : ndarray of shape (n_samples,)
    coef_ : ndarray of shape (n_samples, n_features)
        NaN where a column is constant or collinear within the window.
    rho_errors_, intercept_errors_, coef_errors_ : ndarray
        Local standard errors.
    status_ : ndarray of str of shape (n_samples,)
        "ok", or any of "dropped column", "rho at bound", "rho unidentified" and "island
        in window". An unidentified rho takes the whole sample's value. Cut edges can
        leave an island, whose lag of zero makes rho depend on the origin of y.
    zoom_ : int
    zoom_scores_ : Series or None
        The leave-one-out RMSE of each size that "auto" tried.

    References
    ----------
    López, Angulo and Mur (2009). Maps of continuous spatial dependence. Région et
    Développement 30.

    Examples
    --------
    >>> from skspatial import ZoomSLM
    >>> from skspatial.datasets import load_baltimore
    >>> houses = load_baltimore()
    >>> model = ZoomSLM(zoom=80).fit(houses[["SQFT", "geometry"]], houses["PRICE"])
    >>> model.rho_.shape
    (211,)
    """

    def __init__(
        self,
        *,
        w: Any = 5,
        zoom: int | str = "auto",
        edges: str = "keep",
        prediction: str = "neighbors",
        row_standardize: bool = True,
        coords: Any = None,
        crs: Any = None,
        n_jobs: int | None = -1,
        verbose: bool = False,
    ) -> None:
        self.w = w
        self.zoom = zoom
        self.edges = edges
        self.prediction = prediction
        self.row_standardize = row_standardize
        self.coords = coords
        self.crs = crs
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: Any, *, geometry: Any = None) -> Self:
        """Fit a model about every row.

        Parameters
        ----------
        X : GeoDataFrame, DataFrame or array-like of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
        geometry : GeoSeries or array-like of shape (n_samples, 2), optional
        """
        check_option("edges", self.edges, ["keep", "cut"])
        if self.edges == "cut" and is_past_only(self.w):
            raise ValueError(
                "edges='cut' would leave each window's earliest sales with no "
                "neighbours. Use edges='keep' with neighbours from the past."
            )
        self._check_prediction()
        table = self._read_training(X, geometry)
        locations = table.located("ZoomSLM")
        features, y = table.features(), table.target(y)
        table.require_rows(features.shape[1] + 3, "a lag model with these features")
        check_regression(features, self._names(), y)
        links = read_links(self, table, y)
        filter_ = model_filter(self, links)
        check_modelled(filter_, features, self._names(), y)
        modelled = np.flatnonzero(filter_.modelled)
        if self.zoom != "auto":
            asked = check_integer(
                "zoom, unless 'auto',", self.zoom, features.shape[1] + 3
            )
            self.zoom_ = min(asked, len(modelled))
            check_memory(16.0 * self.zoom_**2, f"zoom={self.zoom_}", "Lower zoom.")

        design = scaled_design(features)[0]
        overall = maximize(filter_, y, design, np.ones((len(y), 1)))
        lag = usual_lag(filter_, y)
        filtered = y - overall.rho * lag
        self._overall = np.linalg.lstsq(design[modelled], filtered[modelled])[0]
        bound = RHO_LIMIT / (1 if self.row_standardize else filter_.spectral_radius())
        fallback = float(np.clip(overall.rho[0], -bound, bound))
        rules = Rules(self.edges == "cut", bool(self.row_standardize), bound, fallback)
        models = _local_models(filter_, features, y, locations, rules)
        self._matrix, self._y, self._local = features, y, models.remember()

        self.zoom_scores_ = None
        if self.zoom == "auto":
            self.zoom_scores_ = self._validate(models, locations, design, lag, modelled)
            self.zoom_ = int(self.zoom_scores_.idxmin())
        self._check_zoom()
        (fits,) = models.fit(
            locations.metric(),
            [self.zoom_],
            errors=True,
            n_jobs=self.n_jobs,
            progress="Local models" if self.verbose else "",
        )
        self._describe(fits, models.back)
        self._at_sites = remember_fits(fits, locations)
        cut_off = np.count_nonzero(fits.status & CUT_OFF)
        if cut_off and abs(y.mean()) > y.std():
            warn(
                f"edges='cut' leaves a row with no neighbours in {cut_off} windows "
                "(see status_). y is far from zero, so that row's lag of zero distorts "
                "rho there. Use edges='keep', or centre y."
            )
        trend = fits.trend(design, self._overall)
        self.residuals_ = y - trend - self.rho_ * lag
        systematic = np.where(filter_.modelled, trend, y - self.residuals_)
        self._keep_training(table, links, y, filter_.solve(self.rho_, systematic))
        return self

    def _describe_model(self) -> FittedModel:
        return self._lag_model(None, varying=True)

    @classmethod
    def _from_format_1(cls, state: dict[str, Any]) -> None:
        rules, links = Rules(*state.pop("_rules")), state["_links"]
        w = standardize_rows(links) if rules.standardize else links
        locations = Table.recall(state["_rows"]).located("ZoomSLM")
        state["_local"] = _local_models(
            Filter(w), state["_matrix"], state["_y"], locations, rules
        ).remember()
        state["_at_sites"] = None

    def _validate(
        self,
        models: LocalModels,
        locations: Locations,
        design: np.ndarray,
        lag: np.ndarray,
        modelled: np.ndarray,
    ) -> pd.Series:
        """Score sizes by predicting rows, evenly spread, that the fit has not seen."""
        n, least = len(modelled), trusted_zoom(design.shape[1] - 1)
        order = np.lexsort([self._y[modelled], *locations.xy[modelled].T])
        rows = modelled[order[:: -(-n // _VALIDATION_ROWS)]]
        most = min(n, max(least, _LARGEST_AUTO_ZOOM))
        count = 1 + max(0, round(np.log(most / least) / np.log(1.5)))
        zooms = np.geomspace(most, min(least, most), count).round().astype(int)[::-1]
        fitted = models.fit(
            locations.metric()[rows],
            zooms.tolist(),
            left_out=rows,
            n_jobs=self.n_jobs,
            progress="Trying zooms" if self.verbose else "",
        )
        scores = {}
        for zoom, fits in zip(zooms, fitted, strict=True):
            predicted = fits.trend(design[rows], self._overall) + fits.rho * lag[rows]
            scores[int(zoom)] = np.sqrt(np.mean((self._y[rows] - predicted) ** 2))
        return pd.Series(scores, name="rmse").rename_axis("zoom")

    def _check_zoom(self) -> None:
        least = trusted_zoom(self._matrix.shape[1])
        if self.zoom not in ("auto", self.zoom_):
            warn(
                f"zoom={self.zoom} exceeds the {self.zoom_} rows, so every window is "
                "the whole sample. Lower zoom.",
            )
        elif self.zoom_ < least:
            warn(
                f"A zoom of {self.zoom_} rows is too small to trust: rho is biased and "
                f"its intervals are too short. Use at least {least}, or ExpansionSLM.",
            )

    def _user_parameters(self, fits: LocalFits, back: np.ndarray) -> np.ndarray:
        """Return the local intercept and slopes in the user's units."""
        beta = fits.estimates[:, :-2]
        return np.where(np.isnan(beta), np.nan, np.nan_to_num(beta) @ back.T)

    def _describe(self, fits: LocalFits, back: np.ndarray) -> None:
        beta = self._user_parameters(fits, back)
        errors = np.where(np.isnan(beta), np.nan, fits.errors[:, :-1])
        self.intercept_, self.coef_ = beta[:, 0], beta[:, 1:]
        self.intercept_errors_, self.coef_errors_ = errors[:, 0], errors[:, 1:]
        self.rho_, self.rho_errors_ = fits.rho.copy(), fits.errors[:, -1]
        self.sigma2_ = fits.estimates[:, -1].copy()
        words = [
            ", ".join(word for bit, word in _STATUS.items() if code & bit) or "ok"
            for code in range(2 ** len(_STATUS))
        ]
        self.status_ = np.array(words, dtype=object)[fits.status]

    def _fit_about(self, X: Any, geometry: Any) -> tuple[Table, np.ndarray, LocalFits]:
        """Fit a model on the training rows nearest to each new row."""
        table = self._read_new(X, geometry)
        models = LocalModels.recall(self._local)
        design = with_constant(table.features()) @ models.back
        locations = table.located("ZoomSLM")
        fits, known = recall_fits(self._at_sites, locations)
        if not known.all():
            points = locations.metric()[~known]
            (fresh,) = models.fit(points, [self.zoom_], n_jobs=self.n_jobs)
            joined = fresh if fits is None else LocalFits.join([fits, fresh])
            fits = joined.take(np.argsort(np.argsort(~known, kind="stable")))
        assert fits is not None
        return table, design, fits

    def predict(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Predict each row from a model of the training rows nearest to it."""
        table, design, fits = self._fit_about(X, geometry)
        return fits.trend(design, self._overall) + fits.rho * self._lag(table)

    def transform(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Return the local rho, intercept, slopes and sigma² at each row.

        They are those that ``predict`` uses, so none is NaN: a column that is constant
        in a window has the whole sample's slope there, and a collinear one has zero.
        """
        fits = self._fit_about(X, geometry)[2]
        borrowed = np.where(np.isnan(fits.levels), 0, self._overall)
        beta = np.nan_to_num(fits.estimates[:, :-2]) + borrowed
        beta[:, 0] -= np.nansum(fits.levels * self._overall, axis=1)
        beta = beta @ self._local["back"].T
        return np.column_stack([fits.rho, beta, fits.estimates[:, -1]])

    def test_constant_rho(
        self, n_bootstrap: int = 199, *, random_state: Any = None
    ) -> BootstrapResult:
        """Test whether the local rho varies more than it would under one lag model.

        Each draw flips the signs of that model's innovations at random, which allows
        for a variance that drifts, and refits every window.

        Parameters
        ----------
        n_bootstrap : int, default=199
        random_state : int, RandomState or Generator, optional

        Returns
        -------
        BootstrapResult
            ``statistic``, ``pvalue`` and ``null_distribution``.
        """
        check_is_fitted(self, "rho_")
        null = np.empty(check_integer("n_bootstrap", n_bootstrap, 1))
        generator, n = make_generator(random_state), len(self._y)
        points = Table.recall(self._rows).located("ZoomSLM").metric()
        models = LocalModels.recall(self._local)
        filter_ = model_filter(self, self._links)
        rho = np.full(n, models.rules.fallback)
        trend = scaled_design(self._matrix)[0] @ self._overall
        trend = np.where(filter_.modelled, trend, self._y)
        innovations = self._y - rho * (filter_.w @ self._y) - trend
        for draw in trange(len(null), desc="Bootstrap", disable=not self.verbose):
            y = filter_.solve(rho, trend + generator.choice([-1, 1], n) * innovations)
            again = models.with_response(y)
            (fits,) = again.fit(points, [self.zoom_], n_jobs=self.n_jobs)
            null[draw] = fits.rho.std()
        statistic = float(self.rho_.std())
        pvalue = (1 + int((null >= statistic - 1e-8).sum())) / (len(null) + 1)
        return BootstrapResult(statistic, pvalue, null)
