"""The four sparsity rules. Their arithmetic is in native/steps.cpp.

A rule takes rows of v = Aᵀy, whole or just their largest entries, in index order.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from ..support.native import loops
from .arrays import Floats

L0_CONSTRAINT, L1_CONSTRAINT, L0_PENALTY, L1_PENALTY = range(4)

# A rule as the compiled loops take it: its kind, s (0 if γ is given), γ, and whether x must be
# nonnegative.
Limit: TypeAlias = tuple[int, int, float, bool]


class XStep(NamedTuple):
    x: Floats  # unit rows; zero where nothing is left
    bar: Floats  # an entry of v that was left out matters only if it is larger than this
    gamma: Floats


class Rule(ABC):
    kind: int
    s: int | None
    shrinks: bool  # else the best x on a given support is an eigenvector, under L2 variance

    def limit(self, nonnegative: bool) -> Limit:
        return self.kind, self.s or 0, float(getattr(self, "gamma", 0)), nonnegative

    def step(self, v: Floats, nonnegative: bool = False) -> XStep:
        found = XStep(np.empty(v.shape), np.empty(len(v)), np.empty(len(v)))
        loops.x_steps(self.limit(nonnegative), v, *found)
        return found

    def objective(self, norm: float, x: Floats, gamma: float) -> float:
        """f(x), from ``norm`` = ‖Ax‖."""
        return loops.objective_of(self.kind, float(norm), x, float(gamma))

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
    kind, shrinks = L0_CONSTRAINT, False

    @property
    def candidates(self) -> int:
        return self.s


@dataclass(frozen=True)
class L1Constraint(Rule):
    s: int
    kind, shrinks = L1_CONSTRAINT, True

    @property
    def candidates(self) -> int:
        return 4 * self.s + 32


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

    def gamma_at(self, threshold: float) -> float:
        return threshold if self.shrinks else threshold**2


class L0Penalty(Penalty):
    kind, shrinks = L0_PENALTY, False


class L1Penalty(Penalty):
    kind, shrinks = L1_PENALTY, True
