"""What a newcomer types, and is told."""

import json
import re
import subprocess
import sys
import warnings

import dask.array as da
import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import load_breast_cancer, load_digits, load_iris, load_wine

import am24_dask as am
from am24_dask.cli import _EXAMPLES, build_parser
from am24_dask.support import bars
from am24_dask.watching.dashboard import _curves
from tests.oracles import correlated
from tests.stores import logged

WINE = load_wine(as_frame=True).data
CORRELATIONS = WINE.corr().to_numpy()


def notices(function, *placed, **named):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*placed, **named)
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize(
    ("A", "placed", "named", "advice"),
    [
        (WINE, [3], {"scale": True}, "n_components=3"),
        (WINE, [], {}, "'proline'.* 99.8% .*scale=True"),
        (load_breast_cancer().data, [], {}, "scale=True"),
        (CORRELATIONS, [], {}, "covariance=True"),
        (sparse.csr_array(CORRELATIONS), [], {}, "covariance=True"),
        (da.from_array(CORRELATIONS, 5), [], {}, "covariance=True"),
    ],
)
def test_a_mistake_gets_one_notice_that_says_what_to_type(A, placed, named, advice):
    (message,) = notices(am.solve, A, *placed, **named, random_state=0)
    assert re.search(advice, message)


@pytest.mark.parametrize(
    ("A", "placed", "named"),
    [
        (WINE, [], {"formulation": 3, "scale": True}),
        (WINE, [3], {"n_nonzero": 2, "scale": True}),
        (WINE, [], {"scale": False}),
        (CORRELATIONS, [], {"covariance": True}),
        (CORRELATIONS, [], {"covariance": False}),
        (np.sqrt(2 - 2 * CORRELATIONS), [], {}),
        (correlated(13, 13), [], {}),
        (load_iris().data, [], {}),
        (load_digits().data, [], {}),
    ],
)
def test_sound_use_gets_none(A, placed, named):
    assert notices(am.solve, A, *placed, **named, random_state=0) == []


def test_the_estimator_and_the_path_hint_at_scaling_too():
    assert "scale=True" in notices(am.SparsePCA().fit, WINE)[0]
    assert "scale=True" in notices(am.path, WINE, [1, 2])[0]


def test_a_number_that_is_no_formulation():
    with pytest.raises(ValueError, match="n_components=10"):
        am.solve(WINE, 10)


def test_scikit_learns_names_point_to_ours():
    result = am.solve(WINE, scale=True)
    for name in ("components", "explained_variance_ratio", "mean"):
        with pytest.raises(AttributeError, match=rf"use result\.{name}\b"):
            getattr(result, f"{name}_")


def test_sparsities_imply_components_and_leave_the_file_alone(am24, tmp_path):
    WINE.to_csv(file := tmp_path / "wine.csv", index=False)
    for sizes in ([2], [7, 4, 4]):
        code, out, error = am24("solve", "--n-nonzero", *sizes, file, "--scale", "--json")
        assert (code, error) == (0, "")
        assert [len(loadings) for loadings in json.loads(out)["components"]] == sizes
    assert am.solve(WINE, n_nonzero=[7, 4, 4], scale=True).components.nnz == 15


@pytest.mark.parametrize("command", _EXAMPLES)
def test_the_example_in_the_help_parses(command, am24):
    assert f"example: am24 {command}" in am24(command, "--help")[1]
    build_parser().parse_args([command, *_EXAMPLES[command].split()])


@pytest.mark.parametrize("shape", [(200, 13), (12, 40), (60, 700), (900, 300)])
def test_the_overview_has_ordinary_pca(shape, tmp_path):
    A = correlated(*shape)
    am.solve(A, n_nonzero=5, n_components=3, scale=True, random_state=0).save(tmp_path / "r")
    variance = am.load(tmp_path / "r").plot(A).children[0].children[0]
    spectrum = np.linalg.svd((A - A.mean(0)) / A.std(0), compute_uv=False) ** 2
    bars = {item.label.value: item.renderers[0] for item in variance.legend[0].items}
    drawn = bars["ordinary PCA"].data_source.data["top"]
    np.testing.assert_allclose(drawn, 100 * spectrum[:3] / spectrum.sum(), 1e-2)


def test_other_rows_are_not_taken_for_the_solved_ones():
    A = correlated(80, 700)
    overview = am.solve(A[:60], random_state=0).plot(A[60:])
    legend = overview.children[0].children[0].legend[0]
    assert "ordinary PCA" not in [item.label.value for item in legend.items]


def test_redirected_progress_is_plain_lines(capsys, monkeypatch, tmp_path):
    monkeypatch.setattr(bars, "_QUIET_IN_A_LOG", 0.1)
    monkeypatch.setattr(bars, "_BETWEEN_LINES", 0.1)
    am.solve(logged(correlated(40, 2000), (40, 100), tmp_path / "log", 0.1), random_state=0)
    error = capsys.readouterr().err
    assert re.search(r"^am24: \d\d:\d\d, (first read|searching).* reads", error, re.MULTILINE)
    assert "\r" not in error


def test_the_time_left_follows_the_pace():
    assert (bars.time_left(30, 0.25), bars.time_left(30, 0)) == ("about 01:30 left", "")


def test_the_dashboard_has_a_line_for_each_component():
    statuses = [
        {"seconds": 1, "objectives": {"0": 5}},
        {"seconds": 2, "objectives": {"0": 6, "1": 2}},
    ]
    assert _curves(statuses)["ys"] == [[5, 5, 6], [2, 2]]


def test_small_commands_leave_the_slow_libraries_alone(tmp_path):
    WINE.to_csv(tmp_path / "a.csv", index=False)
    slow = {"distributed", "dask.array", "zarr", "scipy.optimize"}
    for words in ("solve a.csv --output r", "show r"):
        command = [sys.executable, "-X", "importtime", "-m", "am24_dask", *words.split()]
        log = subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, check=True
        ).stderr
        assert not {line.rpartition("|")[2].strip() for line in log.splitlines()} & slow
