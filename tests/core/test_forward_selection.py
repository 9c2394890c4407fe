"""The updates against least squares from scratch."""

import numpy as np
import pytest

from am24_dask.core.forward_selection import FactorModel, Selection, site_blocks
from am24_dask.core.krylov import Krylov
from tests.oracles import correlated, prepared, rebuilt


def selection_of(gram, fits, width):
    blocks = site_blocks(np.eye(len(gram)), gram, width)
    return Selection.empty(gram.__getitem__, blocks, fits, np.zeros(len(blocks)))


@pytest.mark.parametrize("width", [1, 3])
@pytest.mark.parametrize("seed", range(4))
def test_gains_and_swaps_are_those_of_least_squares(seed, width):
    A, target = np.split(prepared(correlated(50, 12 * width + 2, seed, 8)), [-2], axis=1)

    def squares(sites):
        columns = [width * site + k for site in sites for k in range(width)]
        return rebuilt(A[:, columns], target) * (target**2).sum()

    chosen = selection_of(A.T @ A, target.T @ A, width).plus(7, 0, 1, 2).swapped(1)
    assert chosen.sites[0] == 7
    whole = squares(chosen.sites)
    for site in set(range(12)) - set(chosen.sites):
        assert chosen.gains()[site] == pytest.approx(squares([*chosen.sites, site]) - whole)
        for old in chosen.sites[1:]:
            assert squares({*chosen.sites, site} - {old}) <= whole * 1.001


@pytest.mark.parametrize("width", [1, 2])
def test_the_factor_model_gives_the_gains_of_its_gram_matrix(width):
    shared, lengths = np.random.default_rng(0).uniform(-0.5, 0.5, (3, 20)), np.c_[[3.0, 2, 1]]
    np.fill_diagonal(gram := shared.T @ shared, 1)
    model = FactorModel(shared, lengths, width)
    model.add(np.array([0, 1]))
    model.add(np.array([2]))
    expected = selection_of(gram, lengths * shared, width).plus(0, 1, 2).gains()
    np.testing.assert_allclose(model.gains()[3:], expected[3:])


@pytest.mark.parametrize("room", [0, 1000])
@pytest.mark.parametrize(
    "values",
    [np.linspace(1, 0.5, 300), np.r_[[5.0] * 11, np.ones(89)], 0.5 ** np.arange(40), [3, 2, 0, 0]],
    ids=["crowded", "repeated", "steep", "short"],
)
def test_krylov_finds_known_eigenvalues(values, room):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(len(values),) * 2))[0]
    matrix = turn * values @ turn.T
    pairs = Krylov(lambda x: x @ matrix, len(values), room, 1e-13, 0).leading(12, 4, 1e-6, 200)
    np.testing.assert_allclose(pairs.values[:12], values[:12], rtol=1e-8, atol=1e-14)
    np.testing.assert_allclose(pairs.images, pairs.vectors @ matrix, atol=1e-12)
