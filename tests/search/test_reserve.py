"""A race takes over the ends that deflation has not touched, and finds no less for that."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import am24_dask as am
from am24_dask.search.race import Race

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SIZE, GROUPS = 6, 40


def in_groups(shared, seed):
    """Groups of slightly different strengths, whose factors have this much in common."""
    generator = np.random.default_rng(seed)
    factors = generator.normal(size=(1500, GROUPS)) + shared * generator.normal(size=(1500, 1))
    A = generator.normal(size=(1500, 900))
    A[:, : SIZE * GROUPS] += (factors * np.linspace(2, 1.8, GROUPS)).repeat(SIZE, axis=1)
    return A - A.mean(axis=0)


def best_groups_in_turn(A, count):
    variances = []
    for _ in range(count):
        each = [np.linalg.svd(part, False) for part in np.split(A[:, : SIZE * GROUPS], GROUPS, 1)]
        u, singular, _ = max(each, key=lambda found: found[1][0])
        A = A - np.outer(u[:, 0], u[:, 0] @ A)
        variances.append(singular[0] ** 2 / (len(A) - 1))
    return variances


@pytest.fixture
def standing(monkeypatch):
    """For each race, the ends that it has taken over."""
    taken, run = [], Race.run

    def noted(race, proposals, earlier, ends):
        taken.append(ends)
        run(race, proposals, earlier, ends)

    monkeypatch.setattr(Race, "run", noted)
    return taken


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("deflation", ["schur", "disjoint"])
def test_unrelated_groups_stand_and_are_found_in_order(deflation, seed, standing):
    A = in_groups(0, seed)
    result = am.solve(A, n_nonzero=SIZE, n_components=12, deflation=deflation, random_state=seed)
    assert_allclose(result.explained_variance, best_groups_in_turn(A, 12), 1e-6)
    assert sum(map(bool, standing)) >= 8


def test_ends_that_deflation_has_touched_run_again(standing):
    A = in_groups(0.7, 0)
    result = am.solve(A, n_nonzero=SIZE, n_components=3, random_state=0)
    assert_allclose(result.explained_variance, best_groups_in_turn(A, 3), 1e-6)
    assert not any(standing)


def test_no_end_stands_under_another_sparsity(standing):
    am.solve(in_groups(0, 0), n_nonzero=[6, 5, 4], random_state=0)
    assert not any(standing)
