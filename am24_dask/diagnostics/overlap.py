"""How the components' scores overlap with each other, and with all of A."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats
from ..core.rows import SparseRows
from ..core.selection import Pick
from ..matrix.base import Matrix, Probe
from ..search.state import Component, loadings_of


class Overlap(NamedTuple):
    deflator: Floats  # row k combines the scores to score k, less what the earlier ones explain
    unit_loadings: SparseRows  # on A itself, whose scores are those, at unit length
    reconstructed: Floats  # ‖Aᵀq‖² for each such score q


def overlap_of(matrix: Matrix, components: Sequence[Component]) -> Overlap:
    """From what the search noted. It takes a sweep only where the search made none that will do."""
    deflator, z = unit_loadings(matrix, components)
    return Overlap(deflator, z, _reconstructed(matrix, components, z))


def unit_loadings(matrix: Matrix, components: Sequence[Component]) -> tuple[Floats, SparseRows]:
    """The first two members of `Overlap`."""
    x, products = loadings_of(components), components[-1].score_products
    if len(components) == 1:
        products = np.array([[components[0].variance]])
    elif products is None:
        products = matrix.score_products(x)
    deflator, lengths = _gram_schmidt(products)
    columns, dense = x.compact()
    return deflator, SparseRows(np.tile(columns, (len(x), 1)), deflator @ dense / lengths[:, None])


def overlaps_of_each(matrix: Matrix, components: Sequence[Component]) -> list[Overlap]:
    """For those of a path, of which each is a first component."""
    x, lengths = loadings_of(components), np.sqrt([[part.variance] for part in components])
    squares = _reconstructed(matrix, components, z := SparseRows(x.index, x.value / lengths))
    return [Overlap(np.eye(1), z[[k]], squares[[k]]) for k in range(len(x))]


def _reconstructed(matrix: Matrix, components: Sequence[Component], z: SparseRows) -> Floats:
    squares = np.array([component.reconstructed for component in components], np.float64)
    if (unknown := np.isnan(squares)).any():
        swept, z = matrix.copy.matrix() if matrix.copy else matrix, z[unknown]
        probe = Probe(z, lambda rows: swept.scores(z[rows]), Pick(1), np.zeros(len(z)))
        squares[unknown] = swept.explore(probe).squares
    return squares


def _gram_schmidt(products: Floats) -> tuple[Floats, Floats]:
    """The combinations of the scores that are orthogonal, and their lengths."""
    deflator, squares = np.eye(len(products)), np.full(len(products), np.inf)
    for k, row in enumerate(deflator):
        row -= deflator[:k] @ products[k] / squares[:k] @ deflator[:k]
        if (square := row @ products @ row) > 0:
            squares[k] = square
    return deflator, np.sqrt(squares)
