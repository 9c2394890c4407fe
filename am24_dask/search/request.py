"""What the default method is asked for, and all that it remembers between sweeps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..core.arrays import Ints
from ..core.rows import SparseRows
from ..matrix.base import Matrix, Restriction
from .converging import working_set_size
from .options import Options
from .problem import Problem
from .starts import Start, Tally
from .state import Detection, Standing, Watcher

SKETCH, COPY, EXACT = range(3)


def ignore(*_: object) -> None:
    """In place of a watcher, or of saving."""


@dataclass
class DefaultState:
    stage: int = SKETCH
    sweeps: int = 0  # the place in `refining.ROUNDS`
    sizes: list[int] = field(default_factory=list)  # for each target with an end, its starts
    ends: list[Start] = field(default_factory=list)  # of all targets
    tally: Tally = field(default_factory=Tally)
    detections: list[Detection] = field(default_factory=list)  # for each target that has raced


@dataclass(frozen=True)
class Request:
    """The targets are the components after those ``done``; or, if not ``chained``, one component
    at each of a path's sparsities.
    """

    options: Options
    problems: Sequence[Problem]
    done: Sequence[SparseRows]
    chained: bool
    watch: Watcher
    save: Callable[[], None] = ignore

    @property
    def done_columns(self) -> Ints:
        return SparseRows.stack([SparseRows.zeros(0), *self.done]).support()

    def to_be_sent(self) -> "Request":
        """Without what the driver alone needs, of which a user's part may be anything."""
        options = replace(self.options, sample_weight=None, feature_weight=None, covariates=None)
        return replace(self, options=options, watch=ignore, save=ignore)

    def left_of(self, restriction: Restriction) -> Matrix:
        """What the components that are done leave of it."""
        columns, left = restriction
        for x in self.done:
            x = SparseRows(columns.searchsorted(x.index), x.value)
            left = left.deflated(x, self.options.deflation)
        return left

    def width(self, starts: Sequence[Start], dense_width: float) -> int:
        """Of the next working sets. Without a count, a support may grow."""
        return working_set_size(max(map(self._support, starts)), dense_width)

    def retargeted(self, end: Start, target: int) -> Start:
        """That starts agreed under another rule says nothing of this one, so they count as one."""
        is_alike = self.problems[end.target].rule == self.problems[target].rule
        return end._replace(target=target, numbers=end.numbers if is_alike else end.numbers[:1])

    def report(
        self,
        target: int,
        stage: str,
        counts: tuple[int, int],
        leader: Start | None,
        running: Sequence[Start],
        is_exact: bool,
    ) -> None:
        component = len(self.done) + target * self.chained
        slots = [start.numbers[0] for start in running if start.numbers]
        objective = leader.objective if leader and np.isfinite(leader.merit) else None
        where = component, self.options.n_components
        self.watch(Standing(*where, *counts, objective, slots, stage, is_estimate=not is_exact))

    def _support(self, start: Start) -> int:
        problem, size = self.problems[start.target], len(start.columns)
        if problem.rule.s:
            return max(problem.rule.s, size * start.is_alive)
        return (
            size * (1 + start.is_cramped) if start.is_alive else max(size, problem.planned_support)
        )
