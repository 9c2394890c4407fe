"""Which columns a sketch gets, if it has no room for all."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Ints
from ..core.rows import first_of_each
from ..matrix.base import Matrix
from ..neighbours.blocks import blocks_around, centres_of
from ..neighbours.index import Index
from .proposals import WAVE, ranked_pivots
from .request import Request

_COMPARED = 4 * WAVE  # pivots that are compared with all columns, to bring their groups whole
_WITH_BLOCKS = 2048  # pivots, around which blocks are sought; the best ones lie well within them
_SAMPLE = 512  # columns, which show how much of the whole matrix deflation has taken


class Shortlist(NamedTuple):
    columns: Ints  # ascending
    centres: Ints  # of its blocks, the best first, by their places among the columns


def shortlist(
    matrix: Matrix, index: Index, request: Request, needed: Ints, width: int
) -> Shortlist:
    """Those ``needed``, a sample, the best pivots' groups, the best blocks, and further pivots."""
    assert index.signatures
    problem = max(request.problems, key=lambda problem: problem.planned_support)
    s, norms = problem.planned_support, np.sqrt(matrix.columns.squares)
    pivots = ranked_pivots(index, matrix, 0, problem, width)
    size = s * 3 // 2 + 8  # the signatures' errors shuffle the last members
    most = 3 * width // 4  # in groups
    groups = index.nearest(pivots[: min(_COMPARED, max(1, most // size))], norms, size)
    chosen = first_of_each(np.r_[needed, sample_of(index), groups.index[groups.value != 0]])
    # A genome has thousands of blocks that differ by less than their pivots' promises err.
    blocks = blocks_around(index.signatures.signs, norms, pivots[:_WITH_BLOCKS], s, size)
    with_blocks = first_of_each(np.r_[chosen, blocks.index[blocks.value != 0]])
    ranking = np.r_[with_blocks[: max(most, len(chosen) + width // 8)], pivots]
    columns = np.sort(first_of_each(ranking)[: max(width, 2 * len(needed))])
    is_whole = (np.isin(blocks.index, columns, kind="table") | (blocks.value == 0)).all(axis=1)
    return Shortlist(columns, columns.searchsorted(centres_of(blocks)[is_whole]))


def sample_of(index: Index) -> Ints:
    """Of the columns that vary, evenly through the file."""
    return index.columns[:: max(1, len(index.columns) // _SAMPLE)]
