import numpy as np
import pytest

import am24_dask as am
from tests.oracles import assert_same, correlated

A = correlated(20, 6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_nonzero": 0}, "n_nonzero must be"),
        ({"n_nonzero": "seven"}, '"all" or "auto"'),
        ({"n_nonzero": 2.5}, "whole number"),
        ({"n_nonzero": [2, 3], "n_components": 1}, "give one value, or n_components="),
        ({"gamma": 1}, "takes n_nonzero"),
        ({"formulation": 5, "gamma": 1, "n_nonzero": 2}, "not both"),
        ({"formulation": 5, "gamma": np.nan}, "finite"),
        ({"formulation": 9}, "L2var_L0cons"),
        ({"strategy": "fast"}, "'otf'"),
        ({"n_components": 7}, "rank"),
        ({"n_components": 2, "n_nonzero": 4, "deflation": "disjoint"}, "8 columns"),
        ({"init": np.ones(5)}, "6 loadings"),
        ({"init": np.zeros(6)}, "zero"),
        ({"init": np.eye(6), "n_starts": 2}, "6 starts"),
        ({"covariance": True}, "square"),
        ({"covariance": True, "formulation": 2}, "L2var"),
        ({"tol": -1}, "tol"),
        ({"max_iter": 0}, "max_iter"),
        ({"random_state": -1}, "random_state"),
        ({"center": "no"}, "center"),
        ({"client": "tcp://somewhere"}, "Client"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        am.solve(A, **options)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.empty((0, 3)), "empty"),
        (np.empty((3, 0)), "empty"),
        (np.ones((1, 3)), "1 sample"),
        (np.full((5, 3), 0.1), "constant"),
        (A + 1j, "complex"),
        (np.ones(3), "2-D"),
        (np.array([["a", "b"]] * 2), "not numeric"),
        (A * 1e200, "too large"),
        ({"a": 1}, "give a path"),
    ],
)
def test_bad_matrices(matrix, message):
    with pytest.raises(ValueError, match=message):
        am.solve(matrix)


@pytest.mark.parametrize("matrix", [[[1, 0.5], [0, 1]], [[1, 2], [2, 1]]])
def test_what_is_no_covariance_matrix(matrix):
    with pytest.raises(ValueError, match="a covariance matrix"):
        am.solve(matrix, covariance=True)


def test_the_seed_in_a_result_repeats_it():
    result = am.solve(A, "l1VAR_l0cons", n_nonzero=2, method="plain", n_starts=1)
    assert_same(
        result,
        am.solve(
            A,
            2,
            n_nonzero=2,
            method="plain",
            n_starts=1,
            random_state=result.options["random_state"],
        ),
    )
