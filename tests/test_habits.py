"""What every estimator does alike."""

import ast
import inspect
import re
from functools import cache
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
from sklearn.base import BaseEstimator, clone

import skspatial
from tests.catalog import estimators, houses, name

X, Y = houses()
PUBLIC = [getattr(skspatial, public) for public in skspatial.__all__]
CLASSES = [
    cls
    for cls in PUBLIC
    if inspect.isclass(cls) and issubclass(cls, BaseEstimator) and hasattr(cls, "fit")
]
# ZoomSLM is a local smoother, with parameters and standard errors for each row.
PARAMETRIC = {
    "ClusterRegression",
    "ExpansionSLM",
    "FunctionalRegression",
    "FunctionalSubmarkets",
    "SpecificationSearch",
    "SpregRegressor",
}
WITH_LIKELIHOOD = {"ClusterRegression", "ExpansionSLM", "SpecificationSearch"}
EVERY_ESTIMATOR = pytest.mark.parametrize(
    "number", range(len(estimators())), ids=list(map(name, estimators()))
)


@cache
def fitted(number):
    return estimators()[number].fit(X, Y)


def described_parameters(thing):
    """Return the parameters that have a sentence in a numpydoc docstring."""
    section = inspect.getdoc(thing).partition("Parameters\n----------\n")[2]
    entries = re.findall(r"^(\S[^:\n]*) :.*\n {4}\S", section.split("\n\n")[0], re.M)
    return {word.strip("* ") for entry in entries for word in entry.split(",")}


def test_the_catalog_has_every_estimator():
    assert {type(estimator) for estimator in estimators()} | {
        skspatial.CountScan  # its habits are held in tests/scan/test_counts.py
    } == set(CLASSES)


@EVERY_ESTIMATOR
def test_results_come_in_the_same_forms(number):
    estimator = fitted(number)
    frame = estimator.to_geodataframe()
    assert isinstance(frame, gpd.GeoDataFrame)
    assert frame.crs == X.crs
    if name(estimator) in PARAMETRIC:
        assert {"estimate", "std_error", "z", "pvalue"} <= set(estimator.params_)
    if name(estimator) in WITH_LIKELIHOOD:
        assert np.isfinite(estimator.loglik_)
    if hasattr(estimator, "impacts"):
        plain = estimator.impacts(std_errors=False)
        with_errors = estimator.impacts(std_errors=True)
        assert "total_std_error" in with_errors
        assert "total_std_error" not in plain
        assert plain.attrs["total"] in ("sent", "received")
        assert plain.attrs["total"] in inspect.getdoc(estimator.impacts)


@EVERY_ESTIMATOR
def test_progress_is_shown_only_when_asked_for(number, capsys):
    clone(fitted(number)).fit(X, Y)
    assert capsys.readouterr() == ("", "")
    clone(fitted(number)).set_params(verbose=True).fit(X, Y)
    assert capsys.readouterr().err


@pytest.mark.parametrize("thing", [*CLASSES, skspatial.diagnose, skspatial.Neighbors])
def test_every_parameter_has_a_sentence(thing):
    assert set(inspect.signature(thing).parameters) <= described_parameters(thing)


@pytest.mark.parametrize("cls", CLASSES)
def test_every_estimator_points_to_its_neighbours(cls):
    section = inspect.getdoc(cls).partition("See Also\n--------\n")[2].split("\n\n")[0]
    assert any(other in section for other in skspatial.__all__ if other != cls.__name__)


def test_kernels_have_folders_of_their_own():
    """The cache is keyed on a kernel's folder, so an estimator there would spoil it."""
    package = Path(skspatial.__file__).parent
    folders = {
        path.parent
        for path in package.rglob("*.py")
        if re.search(r"^@kernel", path.read_text(encoding="utf-8"), re.M)
    }
    assert len(folders) >= 4
    for folder in folders:
        assert folder.name.strip("_") == "kernels"
        own = ".".join(folder.relative_to(package.parent).parts)
        allowed = (own, "skspatial._runtime.kernels", "skspatial._runtime.vectors")
        for path in folder.glob("*.py"):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if isinstance(node, ast.ImportFrom) and "skspatial" in node.module:
                    assert node.module.startswith(allowed), path
