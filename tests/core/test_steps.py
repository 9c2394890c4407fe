from itertools import combinations, product

import numpy as np
import pytest

from am24_dask.core.rows import RandomRows
from am24_dask.core.selection import Pick
from am24_dask.core.sparsity import L0Constraint, L0Penalty, L1Constraint, L1Penalty
from am24_dask.core.variances import Variance
from tests import oracles

GENERATOR = np.random.default_rng(0)
# Half are small integers, and so full of ties and zeros.
VECTORS = np.vstack([GENERATOR.normal(size=(20, 6)), GENERATOR.integers(-2, 3, (20, 6))])
SUPPORTS = [list(c) for k in range(7) for c in combinations(range(6), k)]


def test_y_steps_are_the_best_in_their_balls():
    norm, y = Variance.L1.y_step(VECTORS.copy())
    corners = np.array(list(product([-1, 1], repeat=6)))
    np.testing.assert_allclose([norm, np.vecdot(y, VECTORS)], [(VECTORS @ corners.T).max(1)] * 2)
    norm, y = Variance.L2.y_step(VECTORS.copy())
    np.testing.assert_allclose(y * norm[:, None], VECTORS)
    np.testing.assert_allclose(np.linalg.norm(y, axis=1), 1)


@pytest.mark.parametrize("s", range(1, 7))
def test_l0_constraint_against_all_supports(s):
    for v, x in zip(VECTORS, L0Constraint(s).step(VECTORS).x, strict=True):
        assert np.count_nonzero(x) <= s
        assert v @ x == pytest.approx(max(np.linalg.norm(v[c]) for c in SUPPORTS if len(c) == s))


@pytest.mark.parametrize("s", range(1, 7))
@pytest.mark.parametrize("offset", [0, 1e6])
def test_l1_constraint_is_feasible_and_meets_its_dual(s, offset):
    vectors = VECTORS + offset
    for v, x in zip(vectors, L1Constraint(s).step(vectors).x, strict=True):
        top = np.abs(v).max()
        thresholds = np.r_[np.linspace(0, top, 4001), top - np.linspace(0, min(top, 30), 4001)]
        dual = thresholds * np.sqrt(s) + np.linalg.norm(
            oracles.soft(v, thresholds[:, None]), axis=1
        )
        assert np.abs(x).sum() <= np.sqrt(s) + 1e-9
        assert np.linalg.norm(x) == pytest.approx(1)
        assert v @ x == pytest.approx(dual.min(), rel=1e-4)


@pytest.mark.parametrize("gamma", [0, 0.5, 1, 9])
def test_penalties_against_all_supports(gamma):
    for v, x in zip(VECTORS, L0Penalty(gamma=gamma).step(VECTORS).x, strict=True):
        best = max(v[c] @ v[c] - gamma * len(c) for c in SUPPORTS)
        assert (v @ x) ** 2 - gamma * np.count_nonzero(x) == pytest.approx(best)
    for v, x in zip(VECTORS, L1Penalty(gamma=gamma).step(VECTORS).x, strict=True):
        # On the best support with the signs of v, the objective is linear in x.
        gains = [np.abs(v[c]) - gamma for c in SUPPORTS]
        best = max(np.linalg.norm(gain) for gain in gains if (gain >= 0).all())
        assert v @ x - gamma * np.abs(x).sum() == pytest.approx(best)


@pytest.mark.parametrize("rule", [L0Penalty, L1Penalty])
@pytest.mark.parametrize("s", range(1, 7))
def test_found_gamma_leaves_s_entries(rule, s):
    found = rule(s).step(VECTORS[:20])
    for v, x, gamma in zip(VECTORS, found.x, found.gamma, strict=False):
        assert np.count_nonzero(x) == s
        np.testing.assert_allclose(rule(gamma=gamma).step(v[None]).x[0], x)


@pytest.mark.parametrize("count", [1, 7, 100, 500])
def test_selection_equals_a_stable_sort_however_it_is_split(count):
    values = np.random.default_rng(count).integers(1, 40, (9, 500)) * (-1.0) ** np.arange(500)
    expected = np.sort(np.argsort(-np.abs(values), kind="stable")[:, :count])
    pick, columns = Pick(count), np.arange(500)
    parts = [pick(values * (columns % 3 == k)) for k in (2, 0, 1)]
    np.testing.assert_array_equal(pick(values).index, expected)
    np.testing.assert_array_equal(pick.merge(parts).index, expected)


@pytest.mark.parametrize("nonnegative", [False, True])
def test_selection_from_rows_of_any_length_with_floors_and_ties(nonnegative):
    generator = np.random.default_rng(0)
    for length, count in product((0, 1, 66, 67, 68, 1000, 5003), (1, 5, 300)):
        values = np.round(generator.normal(size=(4, length)) * [[1], [3], [1e3], [1e3]])
        values[3], floors = np.sort(values[3]), np.array([0, 4, 500, 0])
        found = Pick(count, floors, nonnegative)(values)
        for k, sizes in enumerate(values if nonnegative else np.abs(values)):
            best = np.sort(np.argsort(-sizes, kind="stable")[:count])
            best = best[sizes[best] > floors[k]]
            np.testing.assert_array_equal(found.vector(k), [best, values[k, best]])


def test_a_random_start_does_not_depend_on_batch_or_tile():
    whole = RandomRows(5, np.arange(4), slice(0, 50)).compact()[1]
    part = RandomRows(5, np.array([3]), slice(0, 50)).within(slice(20, 30)).compact()[1]
    np.testing.assert_array_equal(part, whole[3:, 20:30])
