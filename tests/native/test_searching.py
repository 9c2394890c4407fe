"""Selection, steps, climbs and proofs, against NumPy and enumeration."""

from itertools import combinations, product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

L0_CONSTRAINT, L1_CONSTRAINT, L0_PENALTY, L1_PENALTY = range(4)
GRAM, L2_COLUMNS, L1_COLUMNS = range(3)
EXHAUSTED, PAUSED, AT_LEAF = range(3)


def largest(sizes, count):
    return np.sort(np.argsort(-sizes, kind="stable")[:count])


@pytest.mark.parametrize(("length", "count"), list(product((0, 1, 65, 300, 5003), (0, 1, 9, 400))))
@pytest.mark.parametrize(("dtype", "nonnegative"), [("f4", False), ("f8", False), ("f8", True)])
def test_selection_with_floors_and_ties(loops, generator, length, count, dtype, nonnegative):
    values = (generator.normal(size=(4, length)) * [[1], [3], [1e3], [1e30]]).round().astype(dtype)
    values[3], floors = np.sort(values[3]), np.array([0.0, 4, 500, 0])
    index, value = np.empty((4, count), np.int64), np.empty((4, count))
    loops.select(values, floors, nonnegative, index, value)
    for k, sizes in enumerate(values if nonnegative else np.abs(values)):
        best = largest(sizes, min(count, np.sum(sizes > floors[k])))
        padding = 0, count - len(best)
        assert_array_equal([index[k], value[k]], np.pad([best, values[k, best]], ((0, 0), padding)))


@pytest.mark.parametrize(("p", "rank"), [(0, 1), (1, 0), (70, 1), (1100, 2)])
@pytest.mark.parametrize("nonnegative", [False, True])
def test_margins_and_doubts(loops, generator, p, rank, nonnegative):
    v, weights = generator.normal(size=(3, p)), generator.random(p)
    rows, columns, weighted = generator.random((3, rank)), generator.random((rank, p)), v * weights
    loops.widen(v, weights, rows, columns, nonnegative, squares := np.empty(3))
    assert_allclose(squares, (weighted**2).sum(axis=1))
    assert_allclose(v, weighted + (1 if nonnegative else np.sign(weighted)) * (rows @ columns))
    bars, doubts, marks = np.array([2.0, 2.5, 3]), generator.random(3), np.zeros(p, bool)
    loops.mark_within_reach(v, bars, doubts, weights, nonnegative, marks)
    reach = (v if nonnegative else np.abs(v)) + np.outer(doubts, weights)
    assert_array_equal(marks, (reach >= bars[:, None]).any(axis=0))


@pytest.mark.parametrize("p", [1, 40, 5000])
def test_vectors_are_the_same_by_the_cosine_of_their_signs(loops, generator, p):
    x = generator.normal(size=p) * (np.arange(p) % 3 == 0) * generator.choice([-1, 1], (12, 1))
    x = np.where(generator.random(x.shape) < np.linspace(0, 0.06, 12)[:, None], -0.5, x)
    (rows, columns), marks = np.nonzero(x), np.empty((5, 7), bool)
    loops.mark_same(rows.searchsorted(np.arange(13)), columns, x[rows, columns], 0.9, marks)
    signs = np.sign(x) / np.linalg.norm(np.sign(x), axis=1, keepdims=True)
    assert_array_equal(marks, np.abs(signs[:5] @ signs[5:].T) > 0.9)


def stepped(limit, v):
    rule, s, gamma, nonnegative = limit
    sizes = v.clip(0) if nonnegative else np.abs(v)
    if rule == L0_CONSTRAINT:
        x = sizes * np.isin(np.arange(len(v)), largest(sizes, s))
    elif rule == L1_CONSTRAINT:
        low, high = 0, sizes.max()
        for _ in range(60):
            x = (sizes - (middle := (low + high) / 2)).clip(0)
            low, high = (middle, high) if x.sum() ** 2 > s * (x @ x) else (low, middle)
    else:
        x = sizes * (sizes**2 > gamma) if rule == L0_PENALTY else (sizes - gamma).clip(0)
    return np.sign(v) * x / (np.linalg.norm(x) or 1)


def objective(limit, norm, x):
    penalised = norm**2 - limit[2] * np.count_nonzero(x), norm - limit[2] * np.abs(x).sum()
    return (norm, norm, *penalised)[limit[0]]


LIMITS = [
    (L0_CONSTRAINT, 5, 0.0),
    (L1_CONSTRAINT, 5, 0.0),
    (L0_PENALTY, 0, 2.0),
    (L1_PENALTY, 0, 1.0),
]
LIMITS = [(*limit, nonnegative) for limit in LIMITS for nonnegative in (False, True)]


@pytest.mark.parametrize("limit", LIMITS)
@pytest.mark.parametrize("width", [1, 6, 67, 300])
def test_steps_and_their_verdicts(loops, generator, limit, width):
    v, x = generator.normal(size=(9, width)), generator.normal(size=(9, 3))
    following, norm, gamma = np.empty(v.shape), generator.random(9), np.empty(9)
    loops.x_steps(limit, v, following, np.empty(9), gamma)
    assert_allclose(following, [stepped(limit, row) for row in v], atol=1e-7)
    loops.judge_steps(limit, 0.1, norm, x, v, following, gamma, verdicts := np.empty((4, 9)))
    for k, (found, merit, gain, has_converged) in enumerate(verdicts.T):
        assert found == merit == loops.objective_of(limit[0], norm[k], x[k], gamma[k])
        assert found == pytest.approx(objective(limit, norm[k], x[k]))
        assert gain == pytest.approx(objective(limit, following[k] @ v[k], following[k]) - found)
        assert has_converged == (gain <= 0.1 * abs(found))


@pytest.mark.parametrize("limit", LIMITS)
@pytest.mark.parametrize(("form", "dtype"), list(product(range(3), ("f4", "f8"))))
def test_climbs_end_at_fixed_points_which_shaking_only_improves(
    loops, generator, limit, form, dtype
):
    A = generator.normal(size=(41, 70)) + generator.normal(size=(41, 1))
    matrix = (A.T @ A / 4 if form == GRAM else A.T / 2).astype(dtype)
    allowed, x = np.tile(np.arange(70) % 7 > 0, (2, 1)), np.tile(generator.random(70), (2, 1))
    sets, shakes, facts = (matrix[None], form, 2.0), np.array([-1, 4]), np.empty((2, 6))
    tol = 1e-6 if dtype == "f4" else 1e-12
    control = tol, 999, 100, np.array([0.9, 0.5]), limit[0] in (L0_CONSTRAINT, L0_PENALTY)
    loops.improve_each(sets, allowed, limit, control, shakes, np.arange(2), x, facts)
    for row, (norm, found, *_, has_converged) in zip(x, facts, strict=True):
        u = A @ row
        y = np.sign(u) if form == L1_COLUMNS else u / np.linalg.norm(u)
        assert (norm, found) == pytest.approx((u @ y, objective(limit, u @ y, row)), rel=1e-5)
        assert_allclose(row, stepped(limit, y @ A * allowed[0]), atol=10 * tol**0.5)
        assert has_converged
    assert facts[1, 2] >= facts[0, 2]


def top(c, support):
    return np.linalg.eigvalsh(c[np.ix_(support, support)])[-1]


def leaves(search):
    while (stop := search())[0] != EXHAUSTED:
        if stop[0] == AT_LEAF:
            yield stop[1]


@pytest.mark.parametrize(("p", "s"), [(1, 1), (5, 5), (11, 1), (11, 4)])
def test_the_proofs_find_the_best_support_and_nothing_above_it(loops, generator, p, s):
    c = np.cov(generator.normal(size=(p, 9))).reshape(p, p)
    best, others = max(top(c, some) for some in combinations(range(p), s)), c - np.diag(np.diag(c))
    order = np.argsort(-np.abs(others), axis=1)
    known = order.astype("i4"), np.take_along_axis(others, order, 1), np.zeros(p), False
    lists = np.diag(c).copy(), np.sqrt(np.diag(c)), *known
    assert loops.tighten_caps(lists, s, 0.999 * best, 0.001, np.ones(p))
    assert not loops.tighten_caps(lists, s, 1.001 * np.abs(c).sum(axis=1).max(), 0.001, np.ones(p))

    def path():
        return np.zeros(s, np.int64)

    tree = np.ones((s + 1, p)), np.zeros(p), path(), np.zeros((s, p)), path()[:1]
    found = leaves(lambda: loops.search_lists(lists, s, tree, 0.999 * best, 50))
    assert max(top(c, leaf) for leaf in found) == pytest.approx(best)

    def first_leaf(threshold):
        free, complements = np.tile(np.arange(p), (s + 1, 1)), np.zeros((s + 1, p, p))
        tree = free, np.full(s + 1, p), path(), complements, path()[:1]
        return next(leaves(lambda: loops.search_whole(c, s, tree, threshold, 500)), None)

    assert top(c, first_leaf(0.999 * best)) >= 0.999 * best
    assert first_leaf(1.001 * best) is None
