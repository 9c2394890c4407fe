"""How far a solve has come. It is plain arrays and numbers, so that a checkpoint can hold it."""

from dataclasses import dataclass, field

from ..core.arrays import Floats
from ..matrix.deflation import Deflation
from ..search.request import DefaultState
from ..search.state import Component, SearchState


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
    """Of the cross-validation for ``n_nonzero="auto"``."""

    sparsities: list[int] = field(default_factory=list)
    done: list[list[Component]] = field(default_factory=list)  # for each fold, at those sparsities
    states: list[DefaultState | None] = field(default_factory=list)  # and of its present path
