"""The classes of other libraries whose structure is known, and tested against them."""

from enum import StrEnum
from typing import Any


class Kind(StrEnum):
    """What a listed class is taken for. docs/fitted-models.md uses the same words."""

    LEAST_SQUARES = "least squares"
    OTHER_LINEAR = "other linear"
    INSTRUMENTED = "instrumented"
    SPATIAL = "spatial"
    PANEL = "panel"
    PLAIN = "plain residuals"


LISTED: dict[str, dict[Kind, list[str]]] = {
    "spreg": {
        Kind.LEAST_SQUARES: ["OLS", "OLS_Regimes"],
        Kind.OTHER_LINEAR: ["NSLX", "OLS_Endog_Regimes"],
        Kind.INSTRUMENTED: ["TSLS", "TSLS_Endog_Regimes", "TSLS_Regimes"],
        Kind.SPATIAL: [
            "GM_Combo",
            "GM_Combo_Het",
            "GM_Combo_Het_Regimes",
            "GM_Combo_Hom",
            "GM_Combo_Hom_Regimes",
            "GM_Combo_Regimes",
            "GM_Endog_Error",
            "GM_Endog_Error_Het",
            "GM_Endog_Error_Het_Regimes",
            "GM_Endog_Error_Hom",
            "GM_Endog_Error_Hom_Regimes",
            "GM_Endog_Error_Regimes",
            "GM_Error",
            "GM_Error_Het",
            "GM_Error_Het_Regimes",
            "GM_Error_Hom",
            "GM_Error_Hom_Regimes",
            "GM_Error_Regimes",
            "GM_Lag",
            "GM_Lag_Endog_Regimes",
            "GM_Lag_Regimes",
            "GMM_Error",
            "GMM_Error_Regimes",
            "ML_Error",
            "ML_Error_Regimes",
            "ML_Lag",
            "ML_Lag_Regimes",
        ],
        Kind.PANEL: [
            "GM_ErrorPooled",
            "GM_ErrorRE",
            "GM_KKP",
            "ML_ErrorFE",
            "ML_ErrorPooled",
            "ML_ErrorRE",
            "ML_LagFE",
            "ML_LagRE",
            "PanelFE",
            "PanelRE",
            "Panel_FE_Error",
            "Panel_FE_Lag",
            "Panel_RE_Error",
            "Panel_RE_Lag",
            "PooledOLS",
        ],
    },
    "statsmodels": {
        Kind.LEAST_SQUARES: ["GLM", "GLS", "OLS", "WLS"],
        Kind.OTHER_LINEAR: ["GEE", "GLSAR", "QuantReg", "RLM"],
        Kind.INSTRUMENTED: ["IV2SLS"],
        Kind.PLAIN: ["MixedLM"],
    },
    "mgwr": {Kind.PLAIN: ["GWR", "MGWR"]},
    "sklearn": {Kind.LEAST_SQUARES: ["LinearRegression"]},
}


def ancestry(model: Any, library: str) -> list[str]:
    """Name the library's classes that a model is an instance of, the nearest first.

    The list is empty for an object from elsewhere. The library is not imported.
    """
    return [
        cls.__name__
        for cls in type(model).__mro__
        if cls.__module__.partition(".")[0] == library
    ]


def kind_of(model: Any, library: str) -> Kind:
    """Look up the library's nearest class of a model. An unlisted one is plain.

    So a user's subclass counts as its parent, and a library's own does not: GEE derives
    from GLM, and is not least squares.
    """
    classes = ancestry(model, library)
    if not classes:
        return Kind.PLAIN
    # spreg's BaseOLS is OLS without the checks and the report, and so for the others.
    name = classes[0].removeprefix("Base")
    for kind, names in LISTED[library].items():
        if name in names:
            return kind
    return Kind.PLAIN
