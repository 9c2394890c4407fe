"""Folds and resamples. Each is a set of row weights, with a whole search of its own, so that no
held-out row has a say in its means, scales or columns. The searches share their reads of A.
"""

from collections.abc import Callable, Sequence
from contextvars import copy_context
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..core.arrays import Floats, Ints
from ..core.corrections import Corrections
from ..core.folds import FOLDS, held_out_weights
from ..core.rows import SparseRows
from ..core.validation import HeldOut
from ..core.variances import Variance
from ..diagnostics.chance import ChanceTest
from ..first_read.prepare import condensed
from ..kernels.checksums import SOME_ROWS
from ..matrix.base import Matrix
from ..matrix.sketch import is_own_sketch
from ..matrix.tiled import TiledMatrix
from ..search.options import Options
from ..search.state import Component, Standing, Watcher, loadings_of
from ..support.notices import notice, notices_to
from ..tiles.base import PlacedTiles, Tiles
from ..tiles.sharing import SharedTiles, in_shared_passes
from .checkpoint import Checkpoint
from .components import find_components
from .conclusion import NoComponentError
from .paths import resumed, search_path
from .progress import Choosing

# For n_nonzero="auto". Steps of a quarter put the choice within an eighth of any size.
_SPARSITIES = tuple(sorted({round(1.25**k) for k in range(26)}))


@dataclass
class _Fold:
    number: int
    tiles: Tiles
    corrections: Corrections  # with weight 0 on the rows that are held out
    rows: Ints  # those
    weights: Floats  # and their own weights
    tiled: TiledMatrix | None = None
    matrix: Matrix | None = None  # the same, as it is searched


@dataclass(frozen=True)
class Resampler:
    tiles: PlacedTiles
    corrections: Corrections
    watch: Watcher
    surveyed: Callable[..., TiledMatrix]
    n_columns: int  # of those tiles that are solved
    is_frequency_table: bool  # each row's weight counts the samples that came out the same

    def path(
        self, each: list[Options], folds: Any, checkpoint: Checkpoint | None
    ) -> tuple[Matrix, list[Component], HeldOut]:
        """The path on all rows, its matrix, and how it does on held-out rows."""
        parts = self._folds(folds, each[0].random_state, beside=1)
        tiles, state = SharedTiles(self.tiles, len(parts) + 1), Choosing.of(len(parts) + 1)
        if checkpoint:
            state = checkpoint.resume_path(each, [fold.rows for fold in parts]) or state

        def on_all_rows() -> tuple[Matrix, list[Component]]:
            how, fingerprint = each[0].preparation, SOME_ROWS * bool(checkpoint)
            matrix = self.surveyed(tiles, how, self.corrections, fingerprint)
            if checkpoint:
                checkpoint.check_data(matrix)
            own, searched = resumed(state, -1, each[0], checkpoint), _searchable(matrix, each[0])
            return searched, search_path(searched, each, self.watch, (), *own)[0]

        validate = partial(self._validate, each=each, state=state, checkpoint=checkpoint)
        searches: list[Any] = [on_all_rows, *(partial(validate, fold) for fold in parts)]
        (matrix, found), *outcomes = in_shared_passes(self.tiles, searches)
        tiles.is_sharing = False  # any further passes are its own
        held_out = self._held_out(each, outcomes)
        notice_choices({"": (held_out, self.n_columns)}, is_automatic=False)
        return matrix, found, held_out

    def sparsities(self, options: Options, checkpoint: Checkpoint | None) -> tuple[int, ...]:
        """For each component in turn. Each fold deflates by its own earlier components."""
        folds, count = self._folds(FOLDS, options.random_state), options.n_components
        saved = checkpoint.resume_choosing(options) if checkpoint else None
        state, checkpoint = saved or Choosing(), checkpoint if saved else None
        state.done = state.done or [[] for _ in folds]
        state.states = state.states or [None] * len(folds)
        chosen, single = state.sparsities, replace(options, n_nonzero=1, n_components=1)
        choices = dict[str, tuple[HeldOut, int]]()
        for k in range(len(chosen), count):
            taken = sum(chosen) + count - k - 1 if options.deflation == "disjoint" else 0
            room = self.n_columns - taken
            sizes = sorted({min(s, room) for s in _SPARSITIES})
            each = [replace(single, n_nonzero=s) for s in sizes]
            self.watch(Standing(k, count, 0, 1, None, None, "choosing n_nonzero"))
            try:
                searches = [
                    partial(self._validate, fold, each, state, checkpoint, True) for fold in folds
                ]
                outcomes = in_shared_passes(self.tiles, searches)
            except NoComponentError:  # the solve will say so, if it is true of all rows
                break
            held_out = self._held_out(each, outcomes)
            choices[f" for component {k}"] = held_out, room
            chosen.append(held_out.best)
            for done, (found, _) in zip(state.done, outcomes, strict=True):
                done.append(found[sizes.index(held_out.best)])
            state.states = [None] * len(folds)
            if checkpoint and k + 1 < count:
                checkpoint.save(state)
        notice_choices(choices, is_automatic=True)
        return (*chosen, *[1] * (count - len(chosen)))

    def frequencies(self, options: Options, reference: Any, count: int) -> Any:
        """How often bootstrap resamples choose each column for each row of ``reference``."""
        (k, p), at_once = reference.shape, min(count, self._room(options))
        chosen = sparse.csr_array((k, p))
        for first in range(0, count, at_once):
            self.watch(Standing(0, 1, first, count, None, None, "resampling"))
            numbers = range(first, min(first + at_once, count))
            searches = [partial(self._resample, options, number, at_once) for number in numbers]
            for found in in_shared_passes(self.tiles, searches):
                # Components swap places and signs from one resample to the next.
                own = found.to_matrix(p)
                overlap = (abs(reference) @ abs(own).T).toarray()
                from scipy.optimize import linear_sum_assignment  # slow to import

                places, rows = linear_sum_assignment(overlap, maximize=True)
                chosen += sparse.csr_array((np.ones(len(rows)), (places, rows)), overlap.shape) @ (
                    own != 0
                )
        return chosen / count

    def _resample(self, options: Options, number: int, at_once: int) -> SparseRows:
        generator = np.random.default_rng([options.random_state, 6, number])
        corrections = self.corrections.weighted(self._drawn(generator))
        options = replace(options, random_state=options.random_state + number + 1)
        with notices_to(_only_of_copy(number == 0)):
            matrix = self.surveyed(
                SharedTiles(self.tiles, at_once), options.preparation, corrections
            )
            try:
                found = find_components(_searchable(matrix, options), options, None, _unwatched)
            except NoComponentError:  # as when γ leaves no column of this resample
                return SparseRows.zeros(1)
            return loadings_of(found)

    def _drawn(self, generator: np.random.Generator) -> Floats:
        """The weights of a bootstrap resample. A row that counts twice is drawn as two rows are."""
        if (counts := self.corrections.counts) is not None:
            return generator.multinomial(int(counts.sum()), counts / counts.sum()).astype(float)
        used, weights = self._used_rows(), self._weights()
        return weights * np.bincount(generator.choice(used, len(used)), minlength=len(weights))

    def _weights(self) -> Floats:
        weights = self.corrections.sample_weight
        return np.ones(self.tiles.layout.shape[0]) if weights is None else weights

    def _room(self, options: Options) -> int:
        """How many searches fit in memory at once, each with its working sets."""
        n, p, tiles = self.tiles.layout.shape[0], self.n_columns, self.tiles
        columns = min(p, max(256, 6 * sum(options.n_nonzero or [32] * options.n_components)))
        as_gram = tiles.layout.tall and options.form.variance is Variance.L2
        held = 24 * columns**2 if as_gram else 12 * columns * n
        if tiles.resident and is_own_sketch((n, p), tiles.column_bytes):
            held += 8 * n * p  # without a copy, all searches hold their sketches at once
        statistics = 1024 * p if tiles.layout.tall else 128 * p
        return max(
            1,
            int(min(tiles.column_bytes, 3 * tiles.scratch_bytes) // max(held, statistics, 32 * n)),
        )

    def _used_rows(self) -> Ints:
        return np.flatnonzero(self._weights())

    def _folds(self, folds: Any, seed: int, beside: int = 0) -> list[_Fold]:
        weights, parts = self._weights(), list[_Fold]()
        for held_out in (shares := self.held_out_weights(folds, seed)):
            if (kept := weights - held_out).sum() <= 1:
                raise ValueError(
                    "a fold leaves rows that weigh 1 or less in all; scale the weights up"
                )
            tiles = SharedTiles(self.tiles, len(shares) + beside)
            rows = self._rows_to_score(corrections := self.corrections.weighted(kept), held_out)
            parts.append(_Fold(len(parts), tiles, corrections, rows, held_out[rows]))
        return parts

    def held_out_weights(self, folds: Any, seed: int) -> list[Floats]:
        covariates = self.corrections.covariates
        return held_out_weights(folds, self._weights(), covariates, self.is_frequency_table, seed)

    def _rows_to_score(self, kept: Corrections, held_out: Floats) -> Ints:
        """Those whose covariates' effects the rows that are kept can tell."""
        rows, whole, design = np.flatnonzero(held_out), self.corrections.rows, kept.covariates
        if design is None or not whole or not kept.rows or len(kept.rows.basis) == len(whole.basis):
            return rows
        # What the whole has of the covariates and the kept rows lack is constant on those.
        known = np.vstack([kept.rows.basis, np.ones(len(design))]) * kept.rows.root
        fit = np.linalg.lstsq(known.T, (whole.basis * kept.rows.root).T)[0]
        unknown = whole.basis[:, rows].T - kept.rows.basis[:, rows].T @ fit[:-1] - fit[-1]
        rows = rows[np.abs(unknown).max(axis=1) < 1e-6 * np.abs(whole.basis).max()]
        if held_out[rows].sum() < held_out.sum() / 2:
            raise ValueError(
                "a fold holds all rows of one of the covariates' labels, so the other rows cannot "
                "tell its effect; give folds that cut across those labels, such as folds=5"
            )
        return rows

    def _validate(
        self,
        fold: _Fold,
        each: list[Options],
        state: Choosing,
        checkpoint: Checkpoint | None,
        checks_data: bool = False,
    ) -> tuple[list[Component], Floats]:
        """A fold's path, and its row of each array of `HeldOut`."""
        own, save = resumed(state, fold.number, each[0], checkpoint)
        with notices_to(_only_of_copy(fold.number == 0)):
            if fold.matrix is None:
                how = each[0].preparation
                is_checked = checks_data and bool(checkpoint) and fold.number == 0
                fold.tiled = self.surveyed(
                    fold.tiles, how, fold.corrections, SOME_ROWS * is_checked
                )
                if checkpoint and is_checked:
                    checkpoint.check_data(fold.tiled)
                fold.matrix = _searchable(fold.tiled, each[0])
            done = state.done[fold.number]
            found, undeflated = search_path(fold.matrix, each, _unwatched, done, own, save)
        known, x = fold.matrix.columns, loadings_of(found)
        assert fold.tiled
        # With the means, the scales and the covariates' effects of the rows that were kept.
        scores = fold.tiled.raw_scores(undeflated, fold.rows)
        if known.rows and known.along is not None:
            scores -= known.lost(undeflated) @ known.rows.basis[:, fold.rows]
        squares, test = scores**2, ChanceTest.on(fold.matrix, self.is_frequency_table)
        passed = [test is None or test.is_passed_by(part.answer.x) for part in found]
        share = fold.weights / fold.weights.sum()
        uncorrelated = np.vecdot(x.value**2, known.squares[x.index]) / (known.mass - 1)
        return found, np.array([squares @ share, squares**2 @ share, uncorrelated, passed])

    def _held_out(self, each: list[Options], outcomes: Sequence[tuple[Any, Floats]]) -> HeldOut:
        variance, fourth, uncorrelated, passed = np.stack([found for _, found in outcomes], axis=1)
        weights, sparsities = self._weights(), tuple(one.n_nonzero[0] for one in each)
        n = weights.sum() ** 2 / (weights.sum() if self.is_frequency_table else weights @ weights)
        return HeldOut(sparsities, variance, fourth, uncorrelated, float(n), passed > 0)


def notice_choices(choices: dict[str, tuple[HeldOut, int]], is_automatic: bool) -> None:
    """Each choice has what it is for, and the number of columns that it could have taken."""
    flat = {which: held for which, (held, _) in choices.items() if not held.stands_out}
    if flat:
        notice(
            f"nothing stands out{','.join(flat)}: no choice of columns has clearly more variance "
            "on held-out rows than unrelated ones would; "
            f"n_nonzero={next(iter(flat.values())).best} is only the smallest that was tried"
        )
    rising = {
        which: held.best
        for which, (held, p) in choices.items()
        if held.stands_out and held.sparsities[0] < held.best == held.sparsities[-1] < p
    }
    if rising:
        way_out = "see path(..., folds=5)" if is_automatic else "try larger ones"
        notice(
            f"the held-out variance{','.join(rising)} still rises at "
            f"n_nonzero={max(rising.values())}, the most that was tried; {way_out}, or choose by "
            "how many columns you can use"
        )


def _searchable(matrix: TiledMatrix, options: Options) -> Matrix:
    return condensed(matrix) if options.method == "auto" else matrix


def _unwatched(standing: Standing) -> None:
    pass


def _only_of_copy(is_first: Any) -> Callable[[str], None]:
    """Doubts about one resample are not the user's concern. A missing copy is."""
    outer = copy_context()
    return lambda message: (
        outer.run(notice, message) if is_first and "packed copy" in message else None
    )
