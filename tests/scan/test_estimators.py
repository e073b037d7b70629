import geopandas as gpd
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError

from skspatial import NormalScan, VarianceScan
from skspatial.__main__ import main
from skspatial.datasets import make_dependent, make_lattice
from tests.scan.test_inference import two_spots

XY, Y = two_spots()


@pytest.mark.parametrize("window", ["circle", "ellipse", "graph"])
@pytest.mark.parametrize("secondary", ["iterative", "hierarchical"])
def test_predict_gives_training_rows_their_labels(window, secondary):
    scan = NormalScan(window=window, w=5, secondary=secondary, random_state=0).fit(
        XY, Y
    )
    assert scan.n_clusters_ >= 2
    assert_array_equal(scan.predict(XY), scan.labels_)
    assert scan.predict([[0.25, 0.25], [0.99, 0.01]]).tolist() == [0, -1]


def test_rim_rows_survive_another_crs():
    points = gpd.GeoSeries.from_xy(*(XY * 1e4 + [7e5, 4.3e6]).T, crs=25830)
    scan = NormalScan(random_state=0).fit(points, Y)
    assert_array_equal(scan.predict(points.to_crs(4326)), scan.labels_)


def test_transform_puts_features_before_indicators():
    frame = gpd.GeoDataFrame({"area": Y**2}, geometry=gpd.points_from_xy(*XY.T))
    scan = NormalScan(passthrough=True, max_clusters=2, random_state=0)
    result = scan.set_output(transform="pandas").fit_transform(frame, Y)
    assert list(result) == ["area", "mean_cluster_0", "mean_cluster_1"]
    assert_array_equal(result["mean_cluster_1"], scan.labels_ == 1)
    assert_array_equal(result["area"], frame["area"])


@pytest.mark.parametrize("cls", [NormalScan, VarianceScan])
def test_training_score_is_the_statistic_per_row(cls):
    scan = cls(robust=False, secondary=None, random_state=0).fit(XY, Y)
    assert scan.score(XY, Y) == pytest.approx(scan.statistic_ / 90)
    assert scan.score(XY, np.random.default_rng(0).permutation(Y)) < 0


def test_weighted_score_is_the_statistic_per_row():
    precision = np.linspace(1, 50, 90)
    scan = NormalScan(robust=False, secondary=None, random_state=0).fit(
        XY, Y, precision=precision
    )
    assert scan.score(XY, Y, precision=precision) == pytest.approx(scan.statistic_ / 90)


def test_table_holds_the_moments():
    scan = NormalScan(random_state=0).fit(XY, Y)
    inside, outside = Y[scan.labels_ == 0], Y[scan.labels_ != 0]
    columns = ["n_obs", "mean_inside", "mean_outside", "std_inside", "std_outside"]
    expected = [len(inside), inside.mean(), outside.mean(), inside.std(), outside.std()]
    assert_allclose(scan.clusters_.loc[0, columns].to_numpy(float), expected)


def test_summary_points_out_autocorrelation():
    cells, w = make_lattice(225)
    for rho, expected in ((0.9, True), (0.0, False)):
        scan = VarianceScan(
            robust=False,
        ).fit(cells, make_dependent(w, "sar", rho, random_state=0))
        assert ("autocorrelated" in scan.summary()) == expected


def test_plot_names_each_cluster():
    scan = NormalScan(random_state=0).fit(XY, Y)
    legend = [text.get_text() for text in scan.plot().get_legend().get_texts()]
    assert len(legend) == scan.n_clusters_
    assert legend[0].startswith("0: high mean")


def test_only_verbose_prints(capsys):
    NormalScan().fit(XY, Y)
    assert capsys.readouterr() == ("", "")
    NormalScan(verbose=True).fit(XY, Y)
    assert "100%" in capsys.readouterr().err


def test_numpy_integers_are_integers():
    options = {
        "max_cluster_size": 9,
        "permutations": 49,
        "random_state": 3,
        "n_jobs": 1,
    }
    numpy = NormalScan(**{name: np.int32(value) for name, value in options.items()})
    expected = NormalScan(**options).fit(XY, Y).null_distribution_
    assert_array_equal(numpy.fit(XY, Y).null_distribution_, expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": "square"}, "window must be one of"),
        ({"window": "graph", "w": "nearest"}, "w must be"),
        ({"shapes": [2]}, "window='ellipse'"),
        ({"window": "ellipse", "shapes": [0.5]}, "shapes"),
        ({"window": "ellipse", "angles": [0.0, 1.57]}, "radians"),
        ({"window": "ellipse", "angles": [30, 60]}, "pass floats"),
        ({"penalty": -1}, "penalty"),
        ({"min_cluster_size": 60}, "below min_cluster_size"),
        ({"max_cluster_size": 1.5}, "max_cluster_size"),
        ({"max_cluster_size": 90}, "leaves no row outside"),
        ({"max_radius": 1e-6}, "No window holds"),
        ({"max_radius": -1}, "max_radius"),
        ({"centers": [200]}, "centers"),
        ({"centers": [[0, np.nan]]}, "centers"),
        ({"alternative": "greater"}, "alternative"),
        ({"permutations": 0}, "permutations"),
        ({"permutations": 99.5}, "permutations"),
        ({"alpha": 5}, "alpha"),
        ({"secondary": True}, "secondary"),
        ({"max_clusters": 0}, "max_clusters"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_impossible_parameters_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        NormalScan(**options).fit(XY, Y)


@pytest.mark.parametrize(
    ("X", "y", "fit", "message"),
    [
        (XY, np.full(90, 0.1), {}, "constant"),
        (XY, np.r_[np.nan, Y[1:]], {}, "y has missing"),
        (XY, np.r_[np.inf, Y[1:]], {}, "y has infinite"),
        (XY, Y[1:], {}, "89 rows and X has 90"),
        (XY[:3], Y[:3], {}, "Too few rows"),
        (np.ones((90, 2)), Y, {}, "locations differ"),
        (np.ones((90, 3)), Y, {}, "needs the rows' locations"),
        (XY, Y, {"precision": Y}, "precision must be positive"),
    ],
)
def test_bad_data_is_named(X, y, fit, message):
    with pytest.raises(ValueError, match=message):
        NormalScan().fit(X, y, **fit)


def test_results_need_a_fit():
    for method in (
        NormalScan().summary,
        NormalScan().plot,
        NormalScan().to_geodataframe,
    ):
        with pytest.raises(NotFittedError):
            method()


def test_tour_fits_a_screen_and_saves_a_map(tmp_path, capsys):
    main(["--output", str(tmp_path / "map.png")])
    said = capsys.readouterr().out
    assert len(said.splitlines()) <= 36
    for words in ("too high for", "too low for", "step 1: lag", "valued at"):
        assert words in said
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
