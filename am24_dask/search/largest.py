"""A few columns of very unequal ones are nearly always among the largest, so those go first."""

from typing import NamedTuple

import numpy as np

from ..core.selection import largest_first
from ..core.sparsity import L0Constraint
from ..core.variances import Variance
from ..matrix.base import LARGEST, Matrix, Restriction
from ..matrix.gram import GramMatrix
from .request import Request
from .seeds.neighbours import Neighbours
from .starts import Start

# Nonzeros. On the faces, KOS and AP, 4 took a third less time this way, and for 16 the largest
# columns never sufficed.
_FEW = 8
_STEEP = 0.95  # of the ninth largest norm; with a column outside above it, nothing is tried


class Largest(NamedTuple):
    sketch: Restriction  # their AᵀA
    outside: float  # the largest norm among the other columns

    @classmethod
    def if_promising(cls, matrix: Matrix, request: Request) -> "Largest | None":
        rules = [problem.rule for problem in request.problems]
        sizes = [rule.s if isinstance(rule, L0Constraint) else np.inf for rule in rules]
        is_few = max(sizes) <= _FEW and not request.done
        is_cheap = matrix.is_resident and matrix.is_definite and matrix.variance is Variance.L2
        if not (is_few and is_cheap) or matrix.n_columns < 4 * LARGEST:
            return None
        columns = largest_first(matrix.norms, LARGEST + 1)
        norms = matrix.norms[columns]
        if len(columns) <= LARGEST or norms[-1] > _STEEP * norms[_FEW]:
            return None
        columns = np.sort(columns[:-1])
        gram = GramMatrix(matrix.gram(columns), matrix.columns[columns], matrix.meter)
        return cls(Restriction(columns, gram), norms[-1])

    def suffice(self, left: Matrix, ranking: list[Start], s: int) -> bool:
        """Whether the other columns seem too small to lead a better group, to complete one, or to
        make one of a rival by replacing its weakest members.
        """
        best, outside = ranking[0].norm ** 2, self.outside**2
        rivals = max(end.norm**2 + s * max(0, outside - end.bar**2) for end in ranking)
        if s * outside >= best or rivals > best:
            return False
        lists = Neighbours.among(left, np.arange(left.n_columns), s, False)
        return s == 1 or bool(s * outside + max(0, lists.cores(outside, s - 1)[0].max()) <= best)
