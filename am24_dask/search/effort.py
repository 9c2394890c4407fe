"""How hard the default method tries. Each number stands with the measurement that chose it."""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from ..core.arrays import Floats
from ..core.moments import are_alike
from ..core.sparsity import Rule
from ..core.variances import Variance
from ..matrix.base import Matrix

UNKNOWN_SUPPORT = 32  # what is planned for when γ is given

# For each sweep of the copy or of A: how many starts of a target go on, and how far behind the
# leader's ‖Ax‖ they may be. After a sketch that is A itself, the search begins at the last.
ROUNDS = (4, 0.05), (3, 0.02), (2, 0.01), (2, 0.004), (2, 0.001), (1, 0.0005)

BRIEF = 6  # steps of a large support on its first working set, for which AᵀA would not pay
# Six groups and two blind seeds. On the faces, golub, HapMap and AP, at s from 20 to 200, the
# first or second group led to the first component in 48 solves of 48.
FIRST_WAVE = 8

FEW = 8  # nonzeros; a working set then holds the related groups whole, and no mixture is needed
STICKY = 64  # with a larger support, no column's vote for itself matters; but a row's may
_SHAKING = 2e6  # multiplications for one step of all the leader's shaken copies
_SEARCHING = 6e8  # and for one product of all starts with the sketch, where luck decides
_DOUBTING = 1e8  # and for one product of the starts that are added in doubt


def working_set_size(s: int, dense_width: float) -> int:
    """Its AᵀA costs about what a sweep costs one start: more would spare few sweeps."""
    balanced = 1.3 * sqrt(dense_width)
    return int(min(max(balanced, s + max(24, s // 2)), 4 * s + 32, 2 * s + 128))


def flatness(matrix: Matrix) -> Floats:
    """What a unit of each column's variance is worth. Under L1 variance that is 1 for a normal
    column, up to π/2 for one whose entries are of one size, and little for one with a few large.
    """
    known = matrix.columns
    if matrix.variance is Variance.L2:
        return np.ones(matrix.n_columns)
    shares = known.norms / np.sqrt(np.where(known.squares > 0, known.squares, np.inf))
    return np.pi / 2 * np.minimum(shares**2 / known.mass, 1)  # a norm may be only a bound


def are_of_like_size(matrix: Matrix) -> bool:
    """Scaled columns are, even if their L1 norms differ: the largest of those are barely ahead."""
    known = matrix.columns
    is_l1 = matrix.variance is Variance.L1
    return are_alike(known.norms) or (is_l1 and are_alike(np.sqrt(known.squares)))


def has_few_optima(matrix: Matrix, rule: Rule) -> bool:
    """Then the most promising seeds nearly always lead to the best."""
    if not (rule.s and rule.ascends):
        return False
    return matrix.variance is Variance.L2 or (
        2 * rule.s < matrix.columns.n_rows and not are_of_like_size(matrix)
    )


def is_broad(matrix: Matrix, rule: Rule) -> bool:
    """A large support under L1 variance has many optima, and they are far from single columns."""
    return matrix.variance is Variance.L1 and (rule.s or 0) > STICKY


def is_faint(matrix: Matrix, norm: float, s: int) -> bool:
    """Whether the columns are of like size, and s with this ‖Ax‖ are only weakly correlated."""
    return are_alike(matrix.columns.norms) and bool(norm**2 < s / 3 * matrix.squares.max())


@dataclass(frozen=True)
class Effort:
    starts: int
    batch: int
    loosens: bool
    shakes_each: int
    shakes_of_leader: int
    longest_climb: int
    plateau_limit: int  # a climb ends if so many more steps like its last would leave it behind
    from_leader: int = 0  # further starts, each from a part of the leader
    agreeing: int = 3  # starts of the first wave, after which the others may be skipped
    in_doubt: int = 0  # further starts, if few agree with the leader

    @classmethod
    def plan(cls, sketch: Matrix, rule: Rule, n_targets: int, is_large: bool) -> "Effort":
        """``is_large``: the sketch stands in for a larger matrix."""
        s, n = rule.s or UNKNOWN_SUPPORT, sketch.columns.n_rows
        width = min(working_set_size(s, sketch.dense_width), sketch.n_columns)
        step = s * width if sketch.variance is Variance.L2 else (s + width) * n
        # Columns of like size give no hint where to start, so more places must be tried. Given γ
        # and no s, many starts die or settle on a handful of columns.
        blind = is_large or rule.s is None or are_of_like_size(sketch)
        starts = 96 if is_large else 64 if blind else 24
        is_sticky = s <= STICKY or sketch.variance is Variance.L1
        # A large support has few optima. But at s = 128 on the faces, 8 starts missed once in 20.
        if (s > 4 * STICKY or step > _SHAKING) and not blind:
            starts //= 3
        starts = max(8, round(starts / n_targets**0.3))  # they share their finds
        leader = int(min(32, _SHAKING / step)) if is_sticky else 0
        each = leader // 8 if blind else 0
        if rule.ascends:
            # With few rows, sign(Ax) has very many optima. Of 36 such problems, ten were up to 2%
            # below 1,024 plain starts without loosening and these; now one is, by 0.2%. Among
            # scaled SNPs, two of eight were slightly below at s = 30.
            has_many = 2 * s >= n or (s > FEW and not is_large and are_of_like_size(sketch))
            again = starts if sketch.variance is Variance.L1 and has_many else 0
            plateau = 100 if s <= 4 * STICKY else 10
            # Of a broad support's starts, four agreed wrongly in 2 solves of 60.
            usual = 2 if s <= FEW else 3
            agreeing = FIRST_WAVE - 1 if is_broad(sketch, rule) else usual
            more = 0 if again or is_large else _starts_in_doubt(sketch, rule, step)
            return cls(starts, 32, is_sticky, each, leader, 10**6, plateau, again, agreeing, more)
        # Where a step may lose variance, fixed points are many, and the best are hard to hit.
        most = int(_SEARCHING / max(sketch.sweep_cost, 32 * step) / n_targets**0.5)
        starts = max(2 * starts, min(most, 1024))
        return cls(starts, 128, is_sticky, leader // 4, 8 * leader, 60, 0)


def _starts_in_doubt(sketch: Matrix, rule: Rule, step: float) -> int:
    """Under L1 variance, weakly related columns have very many optima. On heavy-tailed noise, 27 of
    75 solves were below 512 plain starts; with 256 more starts, 10 are, and with 64 more, 13.
    """
    if sketch.variance is Variance.L2 or not rule.s:
        return 0
    return int(min(256, _DOUBTING / max(sketch.sweep_cost, 32 * step)))
