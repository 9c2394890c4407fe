"""How far a solve has come. It is plain arrays and numbers, so that a checkpoint can hold it."""

from dataclasses import dataclass, field
from typing import TypeAlias

from ..core.arrays import Floats
from ..matrix.deflation import Deflation
from ..search.request import DefaultState
from ..search.state import Component, SearchState

PathState: TypeAlias = DefaultState | list[SearchState]  # the plain method has one for each s


@dataclass
class Progress:
    components: list[Component]
    search: SearchState | None = None  # of the plain method
    deflation: Deflation | None = None
    squares: Floats | None = None  # of the columns, after that deflation
    default: DefaultState | None = None
    n_proved: int = 0  # components whose proofs have had their time
    proof_seconds: float = 0.0  # spent on all proofs so far


@dataclass
class Choosing:
    """Of a path, or of the paths that choose ``n_nonzero="auto"``.

    Each fold has a search, and after those so do all rows, if a path is asked for.
    """

    sparsities: list[int] = field(default_factory=list)
    done: list[list[Component]] = field(default_factory=list)  # for each fold, at those sparsities
    states: list[PathState | None] = field(default_factory=list)  # and of its present path

    @classmethod
    def of(cls, n_searches: int) -> "Choosing":
        return cls([], [[] for _ in range(n_searches)], [None] * n_searches)
