"""What the searches have in common: answers, ledgers of starts, and what watchers are told."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any, TypeAlias

import numpy as np

from ..core.arrays import Flags, Floats, Ints
from ..core.rows import SparseRows


@dataclass(frozen=True)
class Runners:
    """The starts that are under way, oldest first."""

    start: Ints
    x: SparseRows
    iterations: Ints

    @classmethod
    def none(cls) -> "Runners":
        return cls(np.zeros(0, np.intp), SparseRows.zeros(0), np.zeros(0, np.intp))

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, rows: Any) -> "Runners":
        return Runners(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __add__(self, other: "Runners") -> "Runners":
        if not len(self) or not len(other):
            return self if len(self) else other
        return Runners(
            np.append(self.start, other.start),
            SparseRows.stack([self.x, other.x]),
            np.append(self.iterations, other.iterations),
        )


@dataclass(frozen=True)
class Answer:
    """Where one start ended."""

    x: SparseRows
    objective: float
    merit: float
    gamma: float
    converged: bool


@dataclass(frozen=True)
class Ledger:
    """How each start ended."""

    objective: Floats
    iterations: Ints
    converged: Flags

    @classmethod
    def blank(cls, count: int) -> "Ledger":
        return cls(np.zeros(count), np.zeros(count, np.intp), np.zeros(count, bool))

    @classmethod
    def of(cls, answer: Answer) -> "Ledger":
        return cls(np.array([answer.objective]), np.ones(1, np.intp), np.array([answer.converged]))

    def __add__(self, other: "Ledger") -> "Ledger":
        return Ledger(
            *(np.append(getattr(self, f.name), getattr(other, f.name)) for f in fields(self))
        )


@dataclass
class SearchState:
    """Of the plain method, for one component."""

    ledger: Ledger
    runners: Runners
    launched: int = 0
    widening: int = 1  # under an L1 constraint, nobody knows beforehand how long a list must be
    best: Answer | None = None

    def ends(self) -> SparseRows:
        """The best so far, and where the others are."""
        return SparseRows.stack([*([self.best.x] if self.best else []), self.runners.x])


@dataclass(frozen=True)
class Standing:
    """Of the search for a component, for those who watch."""

    component: int
    n_components: int
    starts_done: int
    n_starts: int
    objective: float | None
    slots: list[int] | None = None  # the starts in the next sweep
    stage: str = "searching"
    bound: float | None = None  # on the objective, while proving
    is_estimate: bool = False  # the objective is that of the sketch or the copy


Watcher: TypeAlias = Callable[[Standing], None]


@dataclass(frozen=True)
class Detection:
    """What a search could have missed. NaN where that is not known."""

    limit: float = np.nan  # the weakest correlation at which a group is nearly sure to be found
    beaten_at: float = np.nan  # the correlation at which a group would beat the answer
    more_starts: int = 0  # an ``n_starts`` that would search several times as much
    is_cut_short: bool = False  # by its budget, so that those would narrow the gap between the two


@dataclass(frozen=True)
class Component:
    answer: Answer
    upper_bound: float
    variance: float  # what it adds to the sum of squares of the scores before it
    ledger: Ledger
    detection: Detection = Detection()
    beats_chance: bool | None = None  # if the search has told that already
    # Where the search came by them. A checkpoint does not keep these.
    reconstructed: float | None = None  # ‖Aᵀq‖², with q its unit score less the earlier ones
    score_products: Floats | None = None  # among it and all before it


def loadings_of(components: Sequence[Component]) -> SparseRows:
    return SparseRows.stack([component.answer.x for component in components])
