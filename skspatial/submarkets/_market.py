"""The fitted market that both estimators keep, and what can be read from it."""

from typing import Any, TypedDict

import numpy as np
import pandas as pd

from skspatial._inputs import Layout, feature_names


class Market(TypedDict):
    """Rows, their zones and each zone's model, in the user's units.

    It is a dict, so that pickles hold no private class. Its keys are therefore part of
    the stored format.
    """

    layout: Layout
    # What ``Table.remember`` keeps of the rows, and of the zones.
    rows: dict[str, Any]
    zones: dict[str, Any]
    # Labels of X's columns. The first list has one, or none if the zones were made.
    zone_column: list[Any]
    feature_columns: list[Any]
    varying_columns: list[Any]
    # Per row: the position of its zone, its features with categories encoded, and y.
    codes: np.ndarray
    features: np.ndarray
    y: np.ndarray
    # The positions of the varying features among those.
    varying: list[int]
    # Per zone, the intercept and every slope.
    models: np.ndarray
    # Per feature, two factors. Their product times standard normal shocks, which all
    # features share, is a draw of the errors in the zones' slopes.
    roots: list[tuple[np.ndarray, np.ndarray]]
    # Per feature, how many times larger related errors have made those.
    widening: np.ndarray
    # Per feature, the profiles over the zones that the fit took out of y.
    design: list[np.ndarray]
    # Whether the slopes were shrunk and not cut off, and whether they evidently vary.
    shrunk: bool
    slopes_vary: bool
    # FunctionalRegression's bandwidth_, n_components_, cv_results_ and first_stage_.
    bandwidth: float
    n_components: int
    scores: pd.DataFrame | None
    first_stage: float | None


def apply_models(models: np.ndarray, features: np.ndarray) -> np.ndarray:
    """Predict each row of features from its own row of models."""
    return models[:, 0] + np.einsum("ij,ij->i", models[:, 1:], features)


def residuals(market: Market) -> np.ndarray:
    """Return y less the prediction of each row's zone."""
    models = market["models"][market["codes"]]
    return market["y"] - apply_models(models, market["features"])


def all_names(market: Market) -> list[str]:
    """Name the features. A category has one for each level but the first."""
    return feature_names(market["layout"], market["feature_columns"])


def varying_names(market: Market) -> list[str]:
    """Name the varying features."""
    names = all_names(market)
    return [names[position] for position in market["varying"]]


def control_positions(market: Market) -> list[int]:
    """Return the positions of the features that do not vary."""
    positions = range(market["features"].shape[1])
    return [position for position in positions if position not in market["varying"]]


def slope_std_errors(market: Market, weights: Any = None) -> np.ndarray:
    """Return the standard error of every slope, with a row for each zone.

    Given a matrix of ``weights`` on the zones, each row is of one weighted sum instead.
    """
    n_rows = len(market["models"]) if weights is None else weights.shape[0]
    std_errors = np.empty((n_rows, len(market["roots"])))
    for feature, (profiles, root) in enumerate(market["roots"]):
        if weights is not None:
            profiles = weights @ profiles
        std_errors[:, feature] = np.linalg.norm(profiles @ root, axis=1)
    return std_errors


def typical_home(market: Market, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
    """Return the median of each feature, and the shares of a category's levels.

    The medians of indicators would depend on which level comes first.
    """
    features = market["features"][rows]
    home: list[float] = []
    for label in market["feature_columns"]:
        position = len(home)
        levels = market["layout"]["categories"].get(label)
        if levels is None:
            home.append(np.median(features[:, position]))
        else:
            n_indicators = len(levels) - 1
            home.extend(features[:, position : position + n_indicators].mean(axis=0))
    return np.array(home)


def typical_prices(market: Market, models: np.ndarray) -> np.ndarray:
    """Return what each model asks for the market's typical home."""
    return models @ np.append(1, typical_home(market))
