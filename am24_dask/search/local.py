"""The iteration on one start's working set, and the ways off a local optimum. All compiled.

``working`` is a working set's matrix in float64 and in float32, of which one is empty so that one
compiled loop serves both; its form and its unit, as in `WorkingSets`; and which of its columns may
enter. ``control`` is the tolerance, the most steps of a climb, and how many more steps like its
last a climb is credited with before it is given up as beaten.
"""

from typing import Any, TypeAlias

import numpy as np

from ..core.arrays import Array, Flags, Floats, Ints
from ..core.steps import (
    L0_CONSTRAINT,
    L0_PENALTY,
    L1_PENALTY,
    Limit,
    dot,
    judge_step,
    scratch_for,
    x_step,
)
from ..matrix.base import GRAM, L1_COLUMNS
from ..support.compiling import compiled

Working: TypeAlias = tuple[Floats, Array, int, float, Flags]
Control: TypeAlias = tuple[float, int, int]

_MODULUS, _MULTIPLIER = 2**31 - 1, 48271  # of Park and Miller's generator
_LOOSENING = 0.9, 0.8, 0.7, 0.6, 0.5, 0.3
_WORTH_MORE_SWAPS = 1e-5  # of the merit; a large support has countless swaps that gain less


@compiled(small=20_000)
def improve_each(
    sets: Any,
    allowed: Flags,
    limit: Limit,
    control: Control,
    x: Floats,
    shakes: Ints,
    seeds: Ints,
) -> Floats:
    """Take each row of x a step, and then to the best end that it leads to.

    A row with negative ``shakes`` only climbs. Returns for each: ‖Ax‖, the objective, the merit, γ,
    the bar, and whether it has converged.
    """
    (doubles, singles, form, unit), facts, m = sets, np.zeros((len(x), 6)), x.shape[1]
    y = np.empty(doubles.shape[2]), np.empty(singles.shape[2], np.float32)
    work = y, np.empty(m), np.empty(m), scratch_for(m)
    _, v, following, scratch = work
    for k in range(len(x)):
        matrices = doubles[min(k, len(doubles) - 1)], singles[min(k, len(singles) - 1)]
        working, row = (*matrices, form, unit, allowed[k]), x[k]
        for j in range(m):
            row[j] *= allowed[k, j]
        _products(working, row, 0.0, y, v)
        x_step(limit, v, row, scratch)
        merit = _climb(working, limit, control, row, -np.inf, work)
        if shakes[k] >= 0 and merit > -np.inf:
            state = np.full(1, 1 + seeds[k] % (_MODULUS - 1))
            _escape(working, limit, control, row, merit, shakes[k], state, work)
        norm = _products(working, row, 0.0, y, v)
        gamma, bar = x_step(limit, v, following, scratch)
        objective, merit, _, converged = judge_step(
            limit, control[0], norm, row, v, following, gamma
        )
        merit = merit if following.any() else -np.inf
        facts[k, 0], facts[k, 1], facts[k, 2] = norm, objective, merit
        facts[k, 3], facts[k, 4], facts[k, 5] = gamma, bar, converged
    return facts


@compiled()
def _escape(
    working: Working,
    limit: Limit,
    control: Control,
    x: Floats,
    merit: float,
    shakes: int,
    state: Ints,
    work: Any,
) -> None:
    """Climb from loosened, shaken and swapped copies of a local optimum. x becomes the best end."""
    doubles, singles, form, unit, allowed = working
    norms, trial = np.empty(len(x)), np.empty(len(x))
    for j in range(len(x)):
        norm = _column_norm(singles, form, j) if len(singles) else _column_norm(doubles, form, j)
        norms[j] = norm * unit * allowed[j]
    for attempt in range(1 + shakes):
        _copy(x, trial)
        if attempt:
            _shake(trial, allowed, limit[3], state)
            _products(working, trial, 0.0, work[0], work[1])
            x_step(limit, work[1], trial, work[3])
        if attempt % 2 == 0:
            _loosen(working, limit, norms, trial, work)
        found = _climb(working, limit, control, trial, merit, work)
        if found > merit * (1 + 1e-12):
            _copy(trial, x)
            merit = found
    # Only under a count is x as feasible after a swap as before.
    rank, n_ranks = 0, max(shakes, 1) if limit[0] in (L0_CONSTRAINT, L0_PENALTY) else 0
    while rank < min(n_ranks, len(np.flatnonzero(x))):
        _copy(x, trial)
        _swap(working, norms, trial, rank, limit[3], work)
        found = _climb(working, limit, control, trial, merit, work)
        rank = 0 if found > merit * (1 + _WORTH_MORE_SWAPS) else rank + 1
        if found > merit * (1 + 1e-12):
            _copy(trial, x)
            merit = found


@compiled()
def _climb(
    working: Working, limit: Limit, control: Control, x: Floats, rival: float, work: Any
) -> float:
    """Iterate in place, and return the merit. Without ascent, only a fixed point has one."""
    (tol, max_iter, patience), (y, v, following, scratch) = control, work
    ascends = not (limit[0] == L1_PENALTY and limit[1] > 0)
    merit = 0.0
    for _ in range(max_iter):
        norm = _products(working, x, 0.0, y, v)
        gamma = x_step(limit, v, following, scratch)[0]
        if not following.any():
            return -np.inf
        _, merit, gain, converged = judge_step(limit, tol, norm, x, v, following, gamma)
        if converged:
            return merit
        if limit[0] == L0_PENALTY and limit[1] > 0:
            gain /= 2 * norm  # in the merit's units
        _copy(following, x)
        if ascends and merit + patience * gain < rival:
            break
    return merit if ascends else 0.0


@compiled()
def _loosen(working: Working, limit: Limit, norms: Floats, x: Floats, work: Any) -> None:
    """Iterate with most of each column's vote for itself taken away.

    A column in the support is part of y, and so looks better than an equal one outside: that is
    what traps the iteration. Subtracting a multiple of x from v, which under an L0 constraint
    shifts AᵀA by a multiple of I and moves no optimum, lets the outsiders in.
    """
    y, v, following, scratch = work
    for share in _LOOSENING:
        norm, least = _products(working, x, share, y, v), np.inf
        for j in range(len(x)):
            least = min(least, norms[j]) if x[j] != 0 else least
        if not 0 < least < np.inf:
            return
        vote = share * least**2 / max(norm, least)
        for j in range(len(x)):
            v[j] -= vote * x[j]
        x_step(limit, v, following, scratch)
        if following.any():
            _copy(following, x)


@compiled()
def _shake(x: Floats, allowed: Flags, nonnegative: bool, state: Ints) -> None:
    """Forget a random part of the answer, and pull it towards another column."""
    place, forgotten, largest = int(2 * len(x) * _uniform(state)), _uniform(state), 0.0
    for j in range(len(x)):
        largest = max(largest, abs(x[j]))
        if x[j] != 0 and _uniform(state) < forgotten:
            x[j] = 0
    pull = (1 + forgotten) * largest
    x[place // 2] += allowed[place // 2] * (pull if nonnegative or place % 2 else -pull)


@compiled()
def _uniform(state: Ints) -> float:
    """The same numbers whether this is compiled or not, and nobody else's generator is touched."""
    state[0] = state[0] * _MULTIPLIER % _MODULUS
    return state[0] / _MODULUS  # type: ignore[no-any-return]


@compiled()
def _swap(
    working: Working, norms: Floats, x: Floats, rank: int, nonnegative: bool, work: Any
) -> None:
    """Drop the loading of that rank from the least, for the column that adds most in its place."""
    support, v = np.flatnonzero(x), work[1]
    if len(support) <= max(rank, 1):
        return
    dropped = support[np.argsort(np.abs(x[support]))[rank]]
    size, x[dropped] = abs(x[dropped]), 0
    if working[2] == L1_COLUMNS:
        entering = working[4].copy()
        entering[support] = False
        if len(working[1]):
            _add_best_under_l1(working[1], entering, size, nonnegative, x, work[0][1])
        else:
            _add_best_under_l1(working[0], entering, size, nonnegative, x, work[0][0])
        x /= np.sqrt(dot(x, x))
        return
    x /= np.sqrt(dot(x, x))
    norm = _products(working, x, 0.0, work[0], v)
    # The top eigenvalue in the plane of x and each column.
    cross, half = norm * (np.maximum(v, 0.0) if nonnegative else v), (norm**2 - norms**2) / 2
    gain = np.hypot(half, cross) - half
    gain[support] = 0
    j = gain.argmax()
    if gain[j] > 0 and cross[j] != 0:
        x[j] = gain[j] / cross[j]
        x /= np.sqrt(dot(x, x))


@compiled("reassoc", "contract")
def _add_best_under_l1(
    columns: Array, entering: Flags, size: float, nonnegative: bool, x: Floats, u: Array
) -> None:
    """Each is tried, since v does not show what a column adds in rows where Ax is near 0."""
    number, best, place, loading = u.dtype.type, -1.0, 0, x[0]
    _add_up_rows(columns, x, u)
    for j in range(len(x)):
        plus = minus = number(0)
        for i in range(len(u) if entering[j] else 0):
            term = number(size) * columns[j, i]
            plus, minus = plus + abs(u[i] + term), minus + abs(u[i] - term)
        is_negative = minus > plus and not nonnegative
        if entering[j] and (minus if is_negative else plus) > best:
            best, place, loading = (minus, j, -size) if is_negative else (plus, j, size)
    x[place] = loading


@compiled("reassoc", "contract")
def _add_up_rows(matrix: Array, x: Floats, total: Array) -> None:
    """xᵀM, in the precision of ``total``."""
    for i in range(len(total)):
        total[i] = 0
    for j in range(len(x)):
        if x[j] != 0:
            weight, row = total.dtype.type(x[j]), matrix[j]
            for i in range(len(total)):
                total[i] += weight * row[i]


@compiled()
def _copy(source: Floats, target: Floats) -> None:
    """Numba takes seconds to compile an assignment of slices."""
    for j in range(len(source)):
        target[j] = source[j]


@compiled("reassoc", "contract")
def _column_norm(matrix: Array, form: int, j: int) -> float:
    if form == GRAM:
        return np.sqrt(max(matrix[j, j], 0.0))  # type: ignore[no-any-return]
    total, column = 0.0, matrix[j]
    for i in range(len(column)):
        total += abs(column[i]) if form == L1_COLUMNS else column[i] * column[i]
    return total if form == L1_COLUMNS else np.sqrt(total)


@compiled()
def _products(working: Working, x: Floats, blur: float, y: Any, v: Floats) -> float:
    """‖Ax‖, with Aᵀy written to v."""
    doubles, singles, form, unit, allowed = working
    if len(singles):
        norm = _round_trip(singles, form, x, blur, y[1], v)
    else:
        norm = _round_trip(doubles, form, x, blur, y[0], v)
    for j in range(len(v)):
        v[j] *= unit * allowed[j]
    return norm * unit


@compiled("reassoc", "contract")
def _round_trip(matrix: Array, form: int, x: Floats, blur: float, y: Array, v: Floats) -> float:
    """Under L1 variance, ``blur`` makes the sign in y a ramp, so many mean sizes of Ax wide."""
    number, norm = y.dtype.type, 0.0
    _add_up_rows(matrix, x, y)
    if form == GRAM:
        for j in range(len(x)):
            norm += x[j] * y[j]
    else:
        for i in range(len(y)):
            norm += abs(y[i]) if form == L1_COLUMNS else np.float64(y[i]) * y[i]
    if form == L1_COLUMNS:
        slope, factor = len(y) / (blur * norm) if blur * norm > 0 else 0.0, 1.0
        for i in range(len(y)):
            sign = number(y[i] > 0) - number(y[i] < 0)  # np.sign leads to slow masked stores
            y[i] = min(max(number(slope) * y[i], number(-1)), number(1)) if slope else sign
    else:
        norm = np.sqrt(max(norm, 0.0))
        factor = 1 / norm if norm > 0 else 0.0
    for j in range(len(x)):
        total, row = y[j] if form == GRAM else number(0), matrix[j]
        for i in range(0 if form == GRAM else len(y)):
            total += row[i] * y[i]
        v[j] = factor * total
    return norm
