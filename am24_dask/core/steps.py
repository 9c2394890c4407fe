"""The x-step of each sparsity rule, and the test of a step, compiled for one vector at a time.

The same code serves a batch after a sweep and the thousands of small steps on a working set.
"""

from typing import TypeAlias

import numpy as np

from ..support.compiling import compiled
from .arrays import Flags, Floats
from .selection import ranked

L0_CONSTRAINT, L1_CONSTRAINT, L0_PENALTY, L1_PENALTY = range(4)

# A rule as Numba takes it: its kind, s (0 if γ is given), γ, and whether x must be nonnegative.
Limit: TypeAlias = tuple[int, int, float, bool]


@compiled()
def scratch_for(width: int) -> Floats:
    return np.empty((3, width + 1))


@compiled()
def x_step(limit: Limit, v: Floats, x: Floats, scratch: Floats) -> tuple[float, float]:
    """Write the best unit x for v. Returns γ, and the size above which a left-out entry counts."""
    kind, s, gamma, nonnegative = limit
    sizes, width = scratch[2], len(v)
    for j in range(width):
        sizes[j] = max(v[j], 0.0) if nonnegative else abs(v[j])
    threshold = 0.0
    if kind == L1_CONSTRAINT:
        bar = _soft_threshold_to(s, sizes, x, scratch)
    elif s == 0:
        bar = threshold = gamma if kind == L1_PENALTY else np.sqrt(gamma)
        for j in range(width):
            x[j] = sizes[j] * (sizes[j] > bar)
    else:
        bar, first_out = _keep_largest(s, sizes, x, scratch)
        if kind != L0_CONSTRAINT:
            # Midway between the last entry in and the first one out, rounding moves neither.
            threshold, bar = (bar + first_out) / 2 * (first_out > 0), first_out
            gamma = threshold if kind == L1_PENALTY else threshold**2
    if kind == L1_PENALTY and _largest(x) > threshold:  # else all are tied, and are kept
        for j in range(width):
            x[j] = max(x[j] - threshold, 0.0)
    length = np.sqrt(dot(x, x))
    factor = 1 / length if length > 0 else 0.0
    for j in range(width):
        x[j] *= factor if v[j] >= 0 else -factor
    return gamma, bar


@compiled("reassoc", small=100_000)
def objective_of(kind: int, norm: float, x: Floats, gamma: float) -> float:
    """f(x), from ``norm`` = ‖Ax‖."""
    if kind < L0_PENALTY:
        return norm
    size = 0.0
    for j in range(len(x)):
        size += abs(x[j]) if kind == L1_PENALTY else 1.0 * (x[j] != 0)
    return (norm if kind == L1_PENALTY else norm**2) - gamma * size


@compiled()
def judge_step(
    limit: Limit, tol: float, norm: float, x: Floats, v: Floats, following: Floats, gamma: float
) -> tuple[float, float, float, bool]:
    """The objective of a feasible x, its merit, the least gain of the step, and if it converged.

    The merit is what starts are ranked by: f, or ‖Ax‖ where each start finds its own γ.
    """
    kind, s = limit[0], limit[1]
    objective = objective_of(kind, norm, x, gamma)
    promised = dot(following, v)  # yᵀA times the next x, which its ‖Ax‖ will at least be
    gain = objective_of(kind, promised, following, gamma) - objective
    rounding = 1e-14 * objective_of(kind, norm, x, 0.0)  # where γ leaves f = 0
    converged = gain <= max(tol * abs(objective), rounding if tol else 0.0)
    if kind < L0_PENALTY or s == 0:
        return objective, objective, gain, converged
    # ‖Ax‖ must settle too: f is flat where it is not.
    return objective, norm, gain, converged and abs(promised - norm) <= max(tol, 1e-13) * norm


@compiled(small=50_000)
def x_steps(limit: Limit, v: Floats) -> tuple[Floats, Floats, Floats]:
    x, bar, gamma = np.empty(v.shape), np.empty(len(v)), np.empty(len(v))
    scratch = scratch_for(v.shape[1])
    for row in range(len(v)):
        gamma[row], bar[row] = x_step(limit, v[row], x[row], scratch)
    return x, bar, gamma


@compiled(small=100_000)
def judge_steps(
    limit: Limit, tol: float, norm: Floats, x: Floats, v: Floats, following: Floats, gamma: Floats
) -> tuple[Floats, Floats, Floats, Flags]:
    objective, merit, gain = np.empty(len(v)), np.empty(len(v)), np.empty(len(v))
    converged = np.empty(len(v), np.bool_)
    for i in range(len(v)):
        found = judge_step(limit, tol, norm[i], x[i], v[i], following[i], gamma[i])
        objective[i], merit[i], gain[i], converged[i] = found
    return objective, merit, gain, converged


@compiled("reassoc", "contract")
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for j in range(len(a)):
        total += a[j] * b[j]
    return total


@compiled()
def _largest(values: Floats) -> float:
    top = 0.0
    for value in values:
        top = max(top, value)
    return top


@compiled()
def _keep_largest(s: int, sizes: Floats, x: Floats, scratch: Floats) -> tuple[float, float]:
    """The s-th largest size, and the next."""
    least, ties = ranked(sizes, len(x), s, scratch) if s <= len(x) else (0.0, 0)
    first_out = 0.0
    for j in range(len(x)):
        tied = (sizes[j] == least) & (ties > 0)
        ties -= tied
        x[j] = sizes[j] * ((sizes[j] > least) | tied)
        first_out = max(first_out, sizes[j] - x[j])
    return least, first_out


@compiled()
def _soft_threshold_to(s: int, sizes: Floats, x: Floats, scratch: Floats) -> float:
    """The λ at which soft-thresholding leaves ‖x‖₁ = √s ‖x‖₂, or 0 if none does."""
    width = len(x)
    top = _largest(sizes[:width])
    # Measured down from the top, nearly equal entries keep their digits. The reach is top − λ.
    depths = np.sort(top - sizes[:width])
    reach, total, squares = top, 0.0, 0.0
    for m in range(1, width + 1):
        total, squares = total + depths[m - 1], squares + depths[m - 1] ** 2
        if m > s:
            root = (total + np.sqrt(s * max(m * squares - total**2, 0.0) / (m - s))) / m
            # The root for a support of m entries counts if it stops short of the next entry.
            if root < (depths[m] if m < width else top):
                reach = root
                break
    if reach == 0:  # over s entries tie at the top, and any s of them are best
        _keep_largest(s, sizes, x, scratch)
        return top
    for j in range(width):
        depth = top - sizes[j]
        x[j] = (reach - depth) * (depth < reach * (1 - 1e-13))
    return top - reach
