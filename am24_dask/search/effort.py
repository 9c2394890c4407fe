"""How hard the default method tries, from what trying costs."""

from dataclasses import dataclass

import numpy as np

from ..core.sparsity import Rule
from ..matrix.base import Matrix


@dataclass(frozen=True)
class Effort:
    starts: int
    restless_rounds: int
    climb: int
    loosen: bool

    @classmethod
    def for_problem(cls, matrix: Matrix, rule: Rule) -> "Effort":
        starts = int(np.clip(1.3e8 / matrix.sweep_cost, 32, 256))
        return cls(starts, 3 if matrix.sweep_cost < 2e6 else 2, 30, (rule.s or 0) <= 64)

    def field(self, age: int) -> int:
        return max(2, self.starts // 2**age)

    def restarts(self, cost: float) -> int:
        count = int(min(64, 2e6 / cost))
        return count if count >= 4 else 0
