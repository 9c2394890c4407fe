"""A gap adds nothing: it is zero after all corrections, in fitting and in scoring."""

import dask.array as da
import numpy as np
import pytest
from bed_reader import to_bed
from numpy.testing import assert_allclose
from scipy import sparse

import am24_dask as am
from tests.oracles import best_quadratic, correlated, residuals

pytestmark = pytest.mark.filterwarnings("ignore")
N, P = 90, 12
GENERATOR = np.random.default_rng(3)
SITE, AGE = np.arange(N) % 3, GENERATOR.normal(size=N)
DESIGN = np.c_[SITE == 1, SITE == 2, AGE].astype(float)
WHOLE = correlated(N, P) + DESIGN @ GENERATOR.normal(0, 30, (3, P))
A = np.where((GENERATOR.random((N, P)) < 0.3) & (SITE == 2)[:, None], np.nan, WHOLE)
LEFT = residuals(A, DESIGN)
ASK = {"n_nonzero": 3, "missing": "mean", "covariates": DESIGN, "random_state": 0}
ROUTES = {
    "dense": np.asarray,
    "sparse": sparse.csr_array,
    "by rows": lambda A: da.from_array(A, (20, P)),
    "by columns": lambda A: da.from_array(A, (N, 4)),
    "in a grid": lambda A: da.from_array(A, (40, 5)),
    "persisted": lambda A: am.open_matrix(da.from_array(A, (40, 5))).persist(),
}


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("is_large", [False, True])
def test_the_answer_is_that_of_the_residuals(route, is_large, request):
    if is_large:
        request.getfixturevalue("as_if_large"), request.getfixturevalue("streamed")
    result = am.solve(data := ROUTES[route](A), **ASK)
    assert result.objective[0] ** 2 == pytest.approx(best_quadratic(LEFT.T @ LEFT, 3)[0])
    scores = result.transform(data, covariates=DESIGN)
    assert_allclose(scores, LEFT @ result.components.T, atol=1e-7)


def test_a_saved_result_scores_gaps_and_absent_columns_as_nothing(tmp_path):
    am.solve(A, **ASK).save(tmp_path / "fit")
    result, new = am.load(tmp_path / "fit"), A.copy()
    new[7], new[:, first := result.components.indices[0]] = np.nan, np.nan
    expected = LEFT.copy()
    expected[7], expected[:, first] = 0, 0
    scores = result.transform(new, covariates=DESIGN)
    assert_allclose(scores, expected @ result.components.T, atol=1e-7)


def test_a_group_without_any_value_tells_nothing_of_its_effect():
    B = WHOLE.copy()
    B[SITE == 1, :4] = np.nan
    left, result = residuals(B, DESIGN), am.solve(B, **ASK)
    assert result.objective[0] ** 2 == pytest.approx(best_quadratic(left.T @ left, 3)[0])


def test_weights_count_as_repeated_rows():
    rows = np.repeat(np.arange(N), counts := 1 + np.arange(N) % 4)
    left, result = residuals(A[rows], DESIGN[rows]), am.solve(A, sample_weight=counts, **ASK)
    variance = best_quadratic(left.T @ left, 3)[0] / (len(rows) - 1)
    assert result.explained_variance[0] == pytest.approx(variance)


def test_ordinary_components_and_panels():
    ordinary = am.solve(A, **ASK | {"n_nonzero": "all", "n_components": 3})
    assert_allclose(ordinary.objective, np.linalg.svd(LEFT)[1][:3], 1e-6)
    panel = am.panel(A, 3, missing="mean", covariates=DESIGN, random_state=0)
    assert list(panel.columns) == list(am.panel(LEFT, 3, random_state=0).columns)


def test_calls_that_are_missing_in_one_population(tmp_path, as_if_large):
    calls = GENERATOR.binomial(2, np.where(SITE == 0, 0.95, 0.1)[:, None], (N, P)).astype(float)
    calls[np.flatnonzero(SITE == 0)[:9], 6:] = np.nan
    to_bed(tmp_path / "a.bed", calls)
    left, result = residuals(calls, DESIGN), am.solve(tmp_path / "a.bed", **ASK)
    assert result.objective[0] ** 2 == pytest.approx(best_quadratic(left.T @ left, 3)[0])
    scores = result.transform(tmp_path / "a.bed", covariates=DESIGN)
    assert_allclose(scores, left @ result.components.T, atol=1e-6)
