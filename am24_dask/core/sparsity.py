"""The four sparsity rules: the exact x-step and the objective of each.

A rule takes rows of v = Aᵀy, whole or just their largest entries, in index order.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .arrays import Floats
from .selection import Pick


class XStep(NamedTuple):
    x: Floats  # unit rows; zero where nothing is left
    bar: Floats  # an entry of v that was left out matters only if it is larger than this
    gamma: Floats


class Rule(ABC):
    s: int | None
    shrinks: bool  # else the best x on a given support is an eigenvector, under L2 variance

    @abstractmethod
    def step(self, v: Floats) -> XStep: ...

    def objective(self, norm: Floats, x: Floats, gamma: Floats) -> Floats:
        """f(x), from ``norm`` = ‖Ax‖."""
        return norm

    @property
    def finds_gamma(self) -> bool:
        return False

    @property
    def ascends(self) -> bool:
        """Whether each step raises what starts are ranked by."""
        return not (self.finds_gamma and self.shrinks)

    @property
    def floor(self) -> float:
        """No entry of v up to this size can ever enter x."""
        return 0.0

    @property
    @abstractmethod
    def candidates(self) -> int | None:
        """How many entries of v a step needs, or most likely needs. None: all above the floor."""


@dataclass(frozen=True)
class L0Constraint(Rule):
    s: int
    shrinks = False

    @property
    def candidates(self) -> int:
        return self.s

    def step(self, v: Floats) -> XStep:
        x, least = _keep_largest(v, self.s)
        return XStep(_unit(x), least, np.zeros(len(v)))


@dataclass(frozen=True)
class L1Constraint(Rule):
    s: int
    shrinks = True

    @property
    def candidates(self) -> int:
        return 4 * self.s + 32

    def step(self, v: Floats) -> XStep:
        # Measured down from the top, nearly equal entries keep their digits.
        size = np.abs(v)
        top = size.max(axis=1, keepdims=True)
        depth = top - size
        reach = self._reach(np.sort(depth, axis=1), top)
        x = np.copysign(np.where(depth < reach * (1 - 1e-13), reach - depth, 0), v)
        crowded = reach[:, 0] == 0  # over s entries tie at the top, and any s of them are best
        if crowded.any():
            x[crowded] = _keep_largest(v[crowded], self.s)[0]
        return XStep(_unit(x), (top - reach)[:, 0], np.zeros(len(v)))

    def _reach(self, depth: Floats, top: Floats) -> Floats:
        """top − λ, where soft-thresholding at λ leaves ‖x‖₁ = √s ‖x‖₂, or λ = 0 if it can't."""
        m = np.arange(1, depth.shape[1] + 1)
        total, squares = np.cumsum(depth, axis=1), np.cumsum(depth**2, axis=1)
        spread = np.maximum(m * squares - total**2, 0)
        reach = (total + np.sqrt(self.s * spread / np.maximum(m - self.s, 1))) / m
        # The root for a support of m entries counts if it stops short of the next entry.
        valid = (m > self.s) & (reach < np.hstack([depth[:, 1:], top]))
        first = np.take_along_axis(reach, valid.argmax(axis=1)[:, None], 1)
        return np.where(valid.any(axis=1, keepdims=True), first, top)


@dataclass(frozen=True)
class Penalty(Rule):
    """A threshold on v that is fixed by γ, or set anew at each step to leave s entries."""

    s: int | None = None
    gamma: float = 0.0

    @property
    def finds_gamma(self) -> bool:
        return self.s is not None

    @property
    def floor(self) -> float:
        return float(self.gamma if self.shrinks else np.sqrt(self.gamma))

    @property
    def candidates(self) -> int | None:
        return None if self.s is None else self.s + 1

    def gamma_at(self, threshold: Floats) -> Floats:
        return threshold if self.shrinks else threshold**2

    def step(self, v: Floats) -> XStep:
        if self.s is None:
            bar = threshold = np.full(len(v), self.floor)
            x, gamma = v * (np.abs(v) > self.floor), np.full(len(v), self.gamma)
        else:
            x, least = _keep_largest(v, self.s)
            bar = np.abs(v - x).max(axis=1)
            # Midway between the last entry in and the first one out, rounding moves neither.
            threshold = np.where(bar > 0, (least + bar) / 2, 0)
            gamma = self.gamma_at(threshold)
        if self.shrinks:
            shrunk = x - np.sign(x) * threshold[:, None]
            x = np.where(shrunk.any(axis=1, keepdims=True), shrunk, x)  # all tied: keep them
        return XStep(_unit(x), bar, gamma)


class L0Penalty(Penalty):
    shrinks = False

    def objective(self, norm: Floats, x: Floats, gamma: Floats) -> Floats:
        return norm**2 - gamma * np.count_nonzero(x, axis=1)


class L1Penalty(Penalty):
    shrinks = True

    def objective(self, norm: Floats, x: Floats, gamma: Floats) -> Floats:
        return norm - gamma * np.abs(x).sum(axis=1)


def _keep_largest(v: Floats, s: int) -> tuple[Floats, Floats]:
    """v with all but the s largest of each row set to zero, and the size of the s-th."""
    if v.shape[1] <= s:
        return v, np.abs(v).min(axis=1) * (v.shape[1] == s)
    best = Pick(s)(v)
    x, kept = np.zeros(v.shape), best.value != 0
    x[np.nonzero(kept)[0], best.index[kept]] = best.value[kept]
    return x, np.abs(best.value).min(axis=1)


def _unit(x: Floats) -> Floats:
    length = np.sqrt(np.vecdot(x, x))
    return x / np.where(length > 0, length, 1)[:, None]
