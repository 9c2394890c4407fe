"""Proved upper bounds on the objective, from what the search has at hand."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.selection import Pick
from ..core.sparsity import L0Constraint, L1Constraint, Penalty, Rule
from ..support.importing import linalg
from .branching import Lists, bounds_by_caps

ROUNDING = 1e-11  # of a column's variance before deflation, which its covariances may be off by
LEAST_TOLERANCE = 1e-9  # of a proof, whatever tol is
_LAST_DIGITS = 1e-10  # added, so that a bound that is attained is not undercut
_ROUGHLY = 1e-3  # of the variance; a bound that nobody asked for is not worth more bisections
_LARGEST_EIGENPROBLEM = 2048
_FEW = 16  # nonzeros, up to which the caps on single loadings tend to give the tighter bound


@dataclass(frozen=True)
class Known:
    """Of the deflated matrix."""

    norms: Floats  # at least ‖a‖, for every column
    gram: Floats | None = None  # AᵀA on some columns, under L2 variance
    others: Floats | None = None  # the norms of the columns beyond those
    is_definite: bool = True
    unaccounted: Floats | None = None  # for every column: squares that the above may lack


def is_proved(objective: Any, bound: Any, tol: float) -> Any:
    return bound <= objective + max(tol, LEAST_TOLERANCE) * np.abs(objective)


def upper_bound(rule: Rule, gamma: float, objective: float, known: Known) -> float:
    """The least of the bounds at hand, raised by all that they could not see."""
    if isinstance(rule, Penalty):
        rule = replace(rule, s=None, gamma=gamma)
    bound = _least_bound(rule, gamma, objective, known)
    if known.unaccounted is None or not known.unaccounted.any():
        return bound
    # ‖Ax‖² may be larger by (Σ eⱼ |xⱼ|)², where e² is what is unaccounted for.
    limit = L0Constraint(len(known.unaccounted)) if isinstance(rule, Penalty) else rule
    more = _from_column_norms(limit, np.sqrt(known.unaccounted))
    if not isinstance(rule, Penalty):
        return float(np.hypot(bound, more))
    if rule.shrinks:  # f is ‖Ax‖ less the penalty, and ‖Ax‖ is at least γ
        return bound + (more if 2 * gamma <= more else more**2 / (2 * gamma))
    return bound + more**2


def _least_bound(rule: Rule, gamma: float, objective: float, known: Known) -> float:
    norms = known.norms * (1 + _LAST_DIGITS)
    bound = _from_column_norms(rule, norms) if known.is_definite else np.inf
    if known.gram is not None and known.others is None:
        # Every unit x pays at least the penalty of one column.
        largest = np.sqrt(_largest_quadratic(rule, known.gram)) * (1 + _LAST_DIGITS)
        bound = min(bound, rule.objective(largest, np.ones(1), gamma))
    if known.gram is not None and isinstance(rule, L0Constraint):
        if known.others is not None and rule.s >= _FEW:
            return max(min(float(bound), _in_two_parts(rule.s, known)), objective)
        bound = min(bound, _from_caps(rule.s, known, objective, bound))
    return max(0.0, float(bound), objective)


def _in_two_parts(s: int, known: Known) -> float:
    """‖Ax‖ is at most that of its part on the Gram matrix's columns, and that of the rest."""
    assert known.gram is not None and known.others is not None
    m, outside = len(known.gram), Pick(s)(np.r_[known.others, 0][None, :]).value[0]
    inside = linalg.eigvalsh(known.gram, subset_by_index=(m - 1, m - 1))[0] if m else 0.0
    return float(np.sqrt(max(inside, 0) + outside @ outside) * (1 + _LAST_DIGITS))


def _from_caps(s: int, known: Known, objective: float, bound: float) -> float:
    """The columns outside the Gram matrix are stood in for by the s largest of them."""
    assert known.gram is not None
    m, others = len(known.gram), np.zeros(0) if known.others is None else known.others
    outside = Pick(s)(others[None, :]).value[0] if len(others) else others
    diagonal = np.r_[np.maximum(np.diag(known.gram), 0), outside**2]
    norms = np.sqrt(diagonal if known.is_definite else np.full(m, np.abs(known.gram).max()))
    lists = Lists.blank(diagonal, norms, min(m, 2 * s + 16), False)
    best = Pick(lists.neighbours.shape[1] + 1)(known.gram)
    lists.enter(np.arange(m), best.index, best.value, best.width == m)
    np.maximum(lists.rest, norms * outside.max(initial=0), out=lists.rest)
    ever_lower = bounds_by_caps(lists, s, objective**2 * (1 + _LAST_DIGITS), bound**2, _ROUGHLY)
    return float(np.sqrt(min(ever_lower, default=bound**2)) * (1 + _LAST_DIGITS))


def _from_column_norms(rule: Rule, norms: Floats) -> float:
    """‖Ax‖ ≤ Σ ‖aⱼ‖ |xⱼ|, and the x-step on the norms maximizes the right side exactly."""
    v = norms[None, :]
    if isinstance(rule, L0Constraint):  # the others change nothing
        v = Pick(rule.s)(v).value
    step = rule.step(v)
    return rule.objective(step.x[0] @ v[0], step.x[0], step.gamma[0])


def _largest_quadratic(rule: Rule, gram: Floats) -> float:
    """A bound on xᵀGx over the feasible x: the top eigenvalue, or Gershgorin's discs."""
    p, diagonal = len(gram), np.diag(gram)
    others = np.abs(gram)
    np.fill_diagonal(others, 0)
    bounds = [(diagonal + others.sum(axis=1)).max()]
    if isinstance(rule, L1Constraint):
        bounds.append(diagonal.max() + (rule.s - 1) * others.max())
    sparse_enough = isinstance(rule, L0Constraint) and p > max(256, 8 * rule.s)  # for the caps
    if p <= _LARGEST_EIGENPROBLEM and not sparse_enough:
        bounds.append(linalg.eigvalsh(gram, subset_by_index=(p - 1, p - 1))[0])
    return max(0.0, float(min(bounds)))
