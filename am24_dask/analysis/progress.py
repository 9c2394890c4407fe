"""How far a solve has come. It is plain arrays and numbers, so that a checkpoint can hold it."""

from dataclasses import dataclass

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
