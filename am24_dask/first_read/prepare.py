"""From tiles to a Matrix: the first read, and the choice of the form that the search gets."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import sparse

from ..core.arrays import Floats
from ..core.column_choice import check_genotypes
from ..core.corrections import Corrections, RowCorrection
from ..core.moments import NonFiniteError, Preparation
from ..core.variances import Variance
from ..kernels.blocks import assemble
from ..kernels.centring import Centring
from ..kernels.checksums import fingerprint_step
from ..kernels.gaps import effects_around
from ..kernels.sparse_kernels import filled
from ..kernels.surveying import Survey, merged, survey_tile
from ..matrix.base import Matrix
from ..matrix.columns import Columns
from ..matrix.sketch import is_own_sketch
from ..matrix.sparse import SparseMatrix
from ..matrix.tiled import TiledMatrix
from ..tiles.base import Tiles
from ..tiles.fitted_gaps import FittedGaps, fitted_like
from ..tiles.graphs import Keeper, Pass
from ..tiles.layout import Layout, Position
from .packed_copy import PackedCopy, copy_with_room, rounding_errors

WHOLE_GRAM = 1024  # columns; up to here AᵀA of tall data costs about as much as a copy's sweeps
SMALL = 2**19  # entries; choosing columns for such a matrix costs more than multiplying them all
FEW_STORED = 2**22  # entries; such a sparse matrix is swept faster than a sketch of it would be


def survey(
    tiles: Tiles,
    how: Preparation,
    rows: RowCorrection | None = None,
    fingerprint: int = 0,
    keepers: dict[Position, list[Keeper]] | None = None,
) -> Survey:
    """``fingerprint`` is 0 for none, or says of which rows."""
    layout = tiles.layout
    shared = how, rows, fingerprint and fingerprint_step(layout.shape, fingerprint)
    own = {at: (layout.rows(at), layout.columns(at).start) for at in layout.positions}
    merge, keepers = partial(merged, how.center), keepers or {}
    return tiles.visit(Pass("column-statistics", survey_tile, merge, shared, own, keepers=keepers))  # type: ignore[no-any-return]


def surveyed(
    tiles: Tiles, how: Preparation, corrections: Corrections, fingerprint: int = 0
) -> TiledMatrix:
    """Make the first read. For the default method, it also packs a copy where that pays."""
    is_packed = how.screening and needs_copy(tiles, how.variance, how.needs_rows)
    kept = copy_with_room(tiles.placed) if is_packed else None
    found = survey(tiles, how, corrections.rows, fingerprint, kept.keepers() if kept else None)
    matrix = prepared(tiles, found, how, corrections)
    if kept and (errors := rounding_errors(kept)) is not None:
        return with_copy(matrix, kept, errors)
    return matrix


def prepared(
    tiles: Tiles, found: Survey, how: Preparation, corrections: Corrections
) -> TiledMatrix:
    rows, extra, n = corrections.rows, corrections.feature_weight, tiles.layout.shape[0]
    mass = rows.weights.sum() if rows else n
    surveyed = found.moments
    if how.only_unweighted_gaps and (has_gap := surveyed.count < mass * (1 - 1e-11)).any():
        raise NonFiniteError(int(has_gap.argmax()))
    if how.scale == "patterson":
        check_genotypes(surveyed, 'scale="patterson"')
    mean = surveyed.mean
    if rows and found.gaps:
        effects = _effects_around_gaps(found, rows, tiles.layout)
        surveyed = surveyed.with_gaps_fitted(np.ascontiguousarray(effects[:, 1:].T), mass)
        mean = mean + effects[:, 0] / np.sqrt(mass)
        effects[:, 0] = mean * np.sqrt(mass)
        tiles = FittedGaps(tiles, rows.design, effects)
    moments = surveyed.residual(found.epsilon, mass)
    set_aside = surveyed.set_aside(moments, mass, how)
    weights, squares = moments.weights(mass, how), moments.squares(mass, how)
    norms = np.sqrt(squares) if how.variance is Variance.L2 else moments.l1_norms(mass, how)
    if extra is not None:
        weights, squares, norms = weights * extra, squares * extra**2, norms * extra
        set_aside = None if set_aside is None else set_aside * extra**2
    columns = Columns(
        n,
        mean if how.center else np.zeros(len(mean)),
        weights,
        squares,
        norms,
        mean if how.fill_missing else None,
        rows,
        moments.along * weights if len(moments.along) else None,
        set_aside=set_aside,
    )
    has_gaps = how.fill_missing and (rows is not None or bool(moments.count.min() < n))
    centring = Centring.choose(replace(moments, mean=mean), has_gaps, how, found.narrow)
    matrix = TiledMatrix(tiles, columns, centring, how.variance, np.float64)
    if how.screening and tiles.placed.source.packed:
        matrix.copy = PackedCopy.of(tiles, matrix, 0.0)
    matrix.fingerprint = found.fingerprint + corrections.fingerprint
    return matrix


def _effects_around_gaps(found: Survey, rows: RowCorrection, layout: Layout) -> Floats:
    panels = []
    for left, moments in sorted(found.panels.items()):
        width, parts = len(moments.mean), []
        for top, bottom in pairwise(layout.row_edges):
            parts.append(
                found.gaps.get((left, top), sparse.csc_array((bottom - top, width), dtype=bool))
            )
        if sparse.issparse(parts[0]):
            panels.append(effects_around(sparse.vstack(parts, "csc"), moments.along, rows))
        else:  # a tile of whole columns has done that itself
            panels.append(parts[0])
    return np.vstack(panels)


def needs_copy(tiles: Tiles, variance: Variance, needs_rows: bool = False) -> bool:
    placed = tiles.placed
    is_small = tiles.resident and is_own_sketch(tiles.layout.shape, placed.column_bytes)
    is_held = _fits_as_gram(tiles, variance) or _fits_as_sparse(tiles) or _fits_as_dense(tiles)
    pays = placed.is_on_host or not (tiles.resident or placed.source.sparse)
    return pays and not (placed.source.packed or is_small or (is_held and not needs_rows))


def condensed(matrix: TiledMatrix) -> Matrix:
    """An equivalent matrix in the driver's memory, if A is small enough in some form."""
    tiles, everything = matrix.tiles, np.arange(matrix.n_columns)
    if not matrix.may_be_read_whole:
        return matrix
    if _fits_as_gram(tiles, matrix.variance):
        gram = matrix.as_gram(everything)
        gram.of_rows = matrix
        small: Matrix = gram
    elif _fits_as_dense(tiles):
        small = matrix.as_dense(everything)
    elif _fits_as_sparse(tiles) and not matrix.centring.shift_first:
        pieces = {(p.rows.start, p.columns[0]): p.tile for p in matrix.fetch(everything)}
        tops, lefts = tiles.layout.row_edges[:-1], tiles.layout.column_edges[:-1]
        stored = assemble([[pieces[i, j] for j in lefts] for i in tops], tiles.layout.shape, "cpu")
        stored = filled(stored, matrix.centring)
        small = SparseMatrix(stored, matrix.columns, matrix.variance, matrix.meter)
    else:
        return matrix
    small.fingerprint, small.meter = matrix.fingerprint, matrix.meter
    return small


def with_copy(matrix: TiledMatrix, kept: Tiles, errors: Floats) -> TiledMatrix:
    kept = fitted_like(kept, matrix.tiles)
    if not errors.any():  # small integers, say: A need not be read again
        centring, fingerprint = replace(matrix.centring, shift_first=True), matrix.fingerprint
        matrix = TiledMatrix(kept, matrix.columns, centring, matrix.variance, np.float64)
        matrix.fingerprint = fingerprint
    matrix.copy = PackedCopy.of(kept, matrix, errors)
    return matrix


def _fits_as_gram(tiles: Tiles, variance: Variance) -> bool:
    p, room = tiles.layout.shape[1], min(tiles.column_bytes / 3, tiles.scratch_bytes)
    return tiles.layout.tall and variance is Variance.L2 and p <= WHOLE_GRAM and 8 * p * p <= room


def _fits_as_dense(tiles: Tiles) -> bool:
    n, p = tiles.layout.shape
    return n * p <= min(SMALL, tiles.column_bytes // 12)


def _fits_as_sparse(tiles: Tiles) -> bool:
    (n, p), source = tiles.layout.shape, tiles.placed.source
    entries = source.nbytes / 8
    room = 48 * entries + 1024 * (n + p) <= tiles.column_bytes
    return source.sparse and tiles.placed.is_on_host and room and entries <= FEW_STORED
