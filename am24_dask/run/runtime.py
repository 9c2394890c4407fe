"""Where a solve runs, on threads or a cluster, and the matrix that it gets there."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..core.moments import NonFiniteError, Preparation
from ..core.validation import are_frequencies, could_be_tabulated
from ..first_read.contents import FirstRead
from ..first_read.prepare import condensed, surveyed
from ..io.dataset import Dataset, describe_column
from ..io.labels import label
from ..io.persist import to_be_persisted
from ..io.preparation import Unchosen
from ..io.preparing.hints import hint_at_covariance, hint_at_scaling
from ..io.side_data import SideData
from ..matrix.base import Matrix
from ..matrix.gram import GramMatrix
from ..matrix.tiled import TiledMatrix
from ..matrix.tiled_covariance import TiledCovariance, fits_the_driver
from ..search.options import Options
from ..support.files import PathLike
from ..support.importing import distributed
from ..support.notices import notice
from ..tiles.base import PlacedTiles
from ..tiles.blas import one_blas_thread
from ..tiles.meter import Meter
from ..tiles.placement import place
from ..tiles.workers import active_client
from ..watching.monitor import Monitor, listener_for
from .checkpoint import Checkpoint
from .resampling import Resampler


@dataclass(frozen=True)
class Session:
    """The data in its place, before any of it is read."""

    data: Dataset
    side: SideData
    tiles: PlacedTiles | None  # a small covariance matrix has none
    monitor: Monitor
    surveyed: Callable[..., TiledMatrix] = surveyed  # or the same from an earlier read

    def matrix(self, options: Options, fingerprint: int = 0) -> Matrix:
        meter = self.monitor.meter
        if self.tiles is None:
            array, weights = self.data._array, self.side.feature_weight
            return GramMatrix.from_covariance(array, bool(options.scale), weights, meter)
        if options.covariance:
            s = max(options.n_nonzero or [16])
            return TiledCovariance.surveyed(
                self.tiles, options.preparation, self.side.feature_weight, s
            )
        matrix = self.surveyed(self.tiles, options.preparation, self.side.corrections, fingerprint)
        hint_at_scaling(self.data, matrix.columns.squares, options)
        return condensed(matrix) if options.method == "auto" else matrix

    def matrix_with_rows(self, options: Options) -> TiledMatrix:
        """In its tiles, however small it is."""
        how = replace(options.preparation, needs_rows=True)
        matrix = self.surveyed(self.tiles, how, self.side.corrections, 0)
        hint_at_scaling(self.data, matrix.columns.squares, options)
        return matrix

    def resampler(self, options: Options) -> Resampler:
        if self.tiles is None or options.covariance:
            raise ValueError(
                "folds and resamples need the samples, which a covariance matrix does not hold"
            )
        corrections, watch = self.side.corrections, self.monitor.watch
        return Resampler(
            self.tiles,
            corrections,
            watch,
            self.surveyed,
            self.data.shape[1],
            self._is_frequency_table(),
        )

    def _is_frequency_table(self) -> bool:
        counts = self.side.corrections.counts
        if counts is None or not could_be_tabulated(self.data.shape, counts):
            return False
        return are_frequencies(np.asarray(self.data), counts)


@dataclass(frozen=True)
class Runtime:
    """Where and how visibly a solve runs. None of it changes the answer."""

    client: Any = None
    progress: bool | None = None
    checkpoint: PathLike | None = None
    listener: Callable[[dict[str, Any]], None] | None = None  # instead of the usual announcer
    # Around the use of the tiles. It may give a first read that was made earlier.
    keeping: Callable[[PlacedTiles], AbstractContextManager[FirstRead | None]] | None = None
    cache: PathLike | None = None
    spent: Meter | None = None  # on choosing the columns
    admission: Callable[[Dataset], None] = lambda data: None  # waits until there is memory for it
    checkpoint_interval: float = 0.0

    @classmethod
    def of(
        cls,
        client: Any,
        progress: bool | None,
        checkpoint: PathLike | None = None,
        cache: PathLike | None = None,
    ) -> "Runtime":
        if client is not None and not isinstance(client, distributed.Client):
            kind = type(client).__name__
            raise ValueError(
                f"client must be a dask.distributed.Client, not a {kind}; make one of it"
            )
        if progress not in (None, True, False):
            raise ValueError(f"progress must be True, False or None, not {progress!r}")
        return cls(client or active_client(), progress, checkpoint, cache=cache)

    def checkpoint_for(self, data: Dataset) -> Checkpoint | None:
        if self.checkpoint is None:
            return None
        return Checkpoint(self.checkpoint, data._paths, self.checkpoint_interval)

    def with_columns_chosen(self, data: Dataset, options: Options) -> tuple["Runtime", Dataset]:
        """If they depend on their statistics, the first read is made now, and serves the solve."""
        if not isinstance(data, Unchosen):
            return self, data
        if options.covariance:
            raise ValueError("highly_variable and min_maf need the samples; leave out covariance")
        meter = Meter()
        data = data.chosen(self.client, self.cache, options.device, meter)
        return replace(self, cache=None, spent=meter), data

    @contextmanager
    def session(
        self,
        data: Dataset,
        side: SideData,
        options: Options,
        question: str | None = None,
        checkpoint: Checkpoint | None = None,
    ) -> Iterator[Session]:
        """The ``question`` is for the dashboard, if the options do not tell it."""
        listener = self.listener or listener_for(self.client)
        hint_at_covariance(data._array, options)
        monitor = Monitor(
            f"{label(data)}: {question or _question(options)}",
            self.progress,
            listener,
            options.prove,
            self.spent,
        )
        with monitor, ExitStack() as stack:
            # The tiles' threads take all cores, and idle BLAS threads would spin on them.
            stack.enter_context(one_blas_thread())
            try:
                tiles, read = self._placed(data, options, monitor.meter, stack, checkpoint)
                survey = read.surveyed if read else surveyed
                if options.missing == "error" and side.leaves_rows_out:
                    survey = partial(_with_unweighted_gaps, survey)
                yield Session(data, side, tiles, monitor, survey)
            except NonFiniteError as error:
                raise ValueError(_not_finite(data, error.args[0], options)) from None

    def _placed(
        self,
        data: Dataset,
        options: Options,
        meter: Meter,
        stack: ExitStack,
        checkpoint: Checkpoint | None,
    ) -> tuple[PlacedTiles | None, FirstRead | None]:
        if self.cache is not None and options.covariance:
            raise ValueError("a covariance matrix has no packed copy; leave out the cache")
        if options.covariance and fits_the_driver(data.shape):
            return None, None
        data = data if self.cache is None else to_be_persisted(data, self.cache)
        if data._persisted and not options.covariance:
            if read := data._first_read:
                return stack.enter_context(read.placed(self.client, options.device, meter))  # type: ignore[no-any-return]
            notice(
                "these options change the matrix that was persisted, so it is read again; give "
                "them to open_matrix, before persist"
            )
        device = "cpu" if options.covariance else options.device
        tiles = stack.enter_context(
            closing(place(data._array, self.client, device, meter, data._paths))
        )
        if checkpoint:
            checkpoint.keep_layout(tiles)
        return tiles, stack.enter_context(self.keeping(tiles)) if self.keeping else None


def _question(options: Options) -> str:
    sizes = options.gamma or options.n_nonzero
    sparsity = "/".join(map(str, dict.fromkeys(sizes))) if isinstance(sizes, tuple) else sizes
    return (
        f"n_components={options.n_components}, "
        f"{'gamma' if options.gamma else 'n_nonzero'}={sparsity}, "
        f"{'scaled, ' * bool(options.scale)}seed {options.random_state}"
    )


def _with_unweighted_gaps(
    survey: Callable[..., TiledMatrix], tiles: Any, how: Preparation, *more: Any
) -> TiledMatrix:
    """A row of weight 0 is left out, whatever gaps it has."""
    return survey(tiles, replace(how, fill_missing=True, only_unweighted_gaps=True), *more)


def _not_finite(data: Dataset, column: int, options: Options) -> str:
    way_out = "remove or repair it"
    if options.missing == "error" and not options.covariance:
        way_out += ', or have NaN filled in with missing="mean" (--missing mean)'
        if gap := data._table and data._table.first_gap(data.feature_names):
            return f"{gap}, and so NaN; {way_out}"
    return (
        f"{describe_column(data, column)} holds NaN, infinity or a value too large to square; "
        f"{way_out}"
    )
