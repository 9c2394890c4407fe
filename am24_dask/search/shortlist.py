"""Which columns a sketch gets, if it has no room for all."""

import numpy as np

from ..core.arrays import Ints
from ..core.rows import first_of_each
from ..matrix.base import Matrix
from ..neighbours.index import Index
from .proposals import WAVE, ranked_pivots
from .request import Request

_COMPARED = 4 * WAVE  # pivots that are compared with all columns, to bring their groups whole
_SAMPLE = 512  # columns, which show how much of the whole matrix deflation has taken


def shortlist(matrix: Matrix, index: Index, request: Request, needed: Ints, width: int) -> Ints:
    """Ascending: those ``needed``, a sample, the best pivots' groups, and then further pivots."""
    problem = max(request.problems, key=lambda problem: problem.planned_support)
    pivots = ranked_pivots(index, matrix, 0, problem, width)
    size = problem.planned_support * 3 // 2 + 8  # the signatures' errors shuffle the last members
    compared = pivots[: min(_COMPARED, max(1, 3 * width // 4 // size))]
    groups = index.nearest(compared, np.sqrt(matrix.columns.squares), size)
    ranking = np.concatenate([needed, sample_of(index), groups.index[groups.value != 0], pivots])
    return np.sort(first_of_each(ranking)[: max(width, 2 * len(needed))])


def sample_of(index: Index) -> Ints:
    """Of the columns that vary, evenly through the file."""
    return index.columns[:: max(1, len(index.columns) // _SAMPLE)]
