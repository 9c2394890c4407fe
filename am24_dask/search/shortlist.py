"""Which columns a sketch gets, if it has no room for all."""

from collections.abc import Iterator

import numpy as np

from ..core.arrays import Ints
from ..core.rows import first_of_each
from ..matrix.base import Matrix
from ..neighbours.index import Index
from .proposals import WAVE, ranked_pivots
from .request import Request

_COMPARED = 4 * WAVE  # pivots that are compared with all columns, to bring their groups whole
_WITH_NEIGHBOURS = 2048  # pivots that bring those near them in the file; few races go further
_SAMPLE = 512  # columns, which show how much of the whole matrix deflation has taken


def shortlist(matrix: Matrix, index: Index, request: Request, needed: Ints, width: int) -> Ints:
    """Ascending: those ``needed``, a sample, the best pivots' groups, and then further pivots."""
    problem = max(request.problems, key=lambda problem: problem.planned_support)
    pivots = ranked_pivots(index, matrix, 0, problem, width)
    size = problem.planned_support * 3 // 2 + 8  # the signatures' errors shuffle the last members
    most = 3 * width // 4  # in groups
    compared = pivots[: min(_COMPARED, max(1, most // size))]
    groups = index.nearest(compared, np.sqrt(matrix.columns.squares), size)
    members = groups.index[groups.value != 0]
    chosen = np.concatenate([needed, sample_of(index), members])
    further = pivots[len(compared) : _WITH_NEIGHBOURS]
    ranking = np.concatenate([chosen, *_groups_in_file(further, index, size, chosen, most), pivots])
    return np.sort(first_of_each(ranking)[: max(width, 2 * len(needed))])


def _groups_in_file(
    pivots: Ints, index: Index, size: int, chosen: Ints, most: int
) -> Iterator[Ints]:
    """What is near each pivot in the file, until ``most`` columns are chosen. That costs little,
    and a genome has thousands of blocks that differ by less than their promises err.
    """
    taken = set(chosen.tolist())
    for pivot in pivots.tolist():
        if len(taken) < most and pivot not in taken:
            yield (group := index.nearest_in_file(pivot, size))
            taken.update(group.tolist())


def sample_of(index: Index) -> Ints:
    """Of the columns that vary, evenly through the file."""
    return index.columns[:: max(1, len(index.columns) // _SAMPLE)]
