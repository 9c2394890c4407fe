"""Variance against sparsity."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from .core.validation import HeldOut
from .diagnostics.chance import verdicts_on, with_verdicts
from .diagnostics.inspection import inspect, not_costing_the_answer, notice_chance
from .diagnostics.overlap import overlaps_of_each
from .io.alignment.starts import aligned_starts
from .io.opening import open_source
from .io.options import ReadOptions
from .io.side_data import SideData, fold_labels
from .matrix.base import Matrix
from .report.charts import draw
from .report.search import path_chart
from .result import Result
from .run.checkpoint import Checkpoint
from .run.paths import certified, label_of, resumed, search_path
from .run.progress import Choosing
from .run.runtime import Runtime, Session
from .search.options import Options
from .search.state import Component, loadings_of
from .solver import result_of
from .support.notices import settled


class SparsityPath(Mapping[int, Result]):
    """A `Result` for each sparsity: ``path[20]`` is the one with ``n_nonzero=20``.

    Examples
    --------
    >>> am.path(wine, [2, 4], scale=True)[4].components.nnz
    4
    """

    def __init__(self, results: dict[int, Result], held_out: HeldOut | None = None) -> None:
        self._results, self._held_out = results, held_out

    def __getitem__(self, n_nonzero: int) -> Result:
        return self._results[n_nonzero]

    def __iter__(self) -> Iterator[int]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @property
    def passes(self) -> float:
        """How often A was read for the whole path."""
        return max(result.passes for result in self.values())

    @property
    def best(self) -> int | None:
        """The smallest sparsity within one standard error of the best on held-out rows.

        None without ``folds``. Its result is ``path[path.best]``.
        """
        return self._held_out.best if self._held_out else None

    def to_frame(self) -> pd.DataFrame:
        """A row for each sparsity; with ``folds``, also the held-out variance and its error.

        Examples
        --------
        >>> am.path(wine, [2, 4], scale=True).to_frame()["n_nonzero"].tolist()
        [2, 4]
        """
        names = "objective", "upper_bound", "explained_variance", "explained_variance_ratio"
        table = {name: [getattr(result, name)[0] for result in self.values()] for name in names}
        if held_out := self._held_out:
            table |= {
                "held_out_variance": list(held_out.mean),
                "held_out_error": list(held_out.error),
            }
        return pd.DataFrame({"n_nonzero": list(self)} | table)

    def plot(self, *, backend: str = "bokeh", ax: Any = None) -> Any:
        """A figure of the variance against the sparsity, with its bound or the held-out variance.

        ``backend`` and ``ax`` are as in `Result.plot_loadings`.

        Examples
        --------
        >>> figure = am.path(wine, [2, 4, 8], scale=True).plot()
        """
        formulation = next(iter(self.values())).options["formulation"]
        return draw(path_chart(self.to_frame(), formulation, self.best), backend, ax)

    def __repr__(self) -> str:
        return str(self.to_frame().to_string(index=False)) + self._verdict("\n\n")

    def _repr_html_(self) -> str:
        return str(self.to_frame().to_html(index=False)) + self._verdict("<p>")

    def _verdict(self, separator: str) -> str:
        if self._held_out is None:
            return ""
        chosen = f"Held-out rows choose n_nonzero={self.best}."
        return separator + (
            chosen if self._held_out.stands_out else "Nothing stands out from noise."
        )


def path(
    A: Any, n_nonzero: Iterable[int | str], *, folds: Any = None, **options: Any
) -> SparsityPath:
    """The first component at each sparsity, for little more than the reads of one `solve`.

    ``options`` are those of `solve`, but for ``gamma`` and ``n_components``.
    ``folds`` adds cross-validation in the same reads. It is their number, a label for each row,
    or the name of a column that holds those.

    Returns
    -------
    SparsityPath
        A result for each sparsity, and with ``folds`` the ``best`` of them.

    Examples
    --------
    >>> tried = am.path(wine, [1, 2, 13], folds=5, scale=True, random_state=0)
    >>> tried.best
    13
    """
    runtime = Runtime.of(
        *(options.pop(name, None) for name in ("client", "progress", "checkpoint", "cache"))
    )
    typed, (reading, options) = tuple(options), ReadOptions.split(options)
    common = Options(**options)
    if common.n_components != 1 or common.gamma is not None:
        raise ValueError(
            "a path is of one component, by n_nonzero: leave out gamma and n_components"
        )
    if common.together:
        raise ValueError("a path is of one component: leave out joint and orthogonal")
    sparsities = (
        list(n_nonzero)
        if isinstance(n_nonzero, Iterable) and not isinstance(n_nonzero, str)
        else []
    )
    if not sparsities:
        raise ValueError("n_nonzero must list the sparsities to try, such as [5, 10, 20]")
    named = (folds,) if isinstance(folds, str) else ()
    data = open_source(A, replace(reading, annotations=common.annotations + named))
    checkpoint = runtime.checkpoint_for(data)
    runtime, data = runtime.with_columns_chosen(data, common)
    folds, common = (
        fold_labels(folds, data),
        replace(common, init=aligned_starts(common.init, data)),
    )
    common = common.seeded(checkpoint.seed if checkpoint else None)
    checked = (replace(common, n_nonzero=s).for_columns(data.shape[1]) for s in sparsities)
    by_count = {options.n_nonzero[0]: options for options in checked}
    each = [by_count[count] for count in sorted(by_count)]
    with (
        settled(typed),
        runtime.session(data, SideData.of(data, common), each[-1], "a path", checkpoint) as session,
    ):
        watch, held_out = session.monitor.watch, None
        if folds is None:
            matrix, found = _on_all_rows(session, each, checkpoint)
        else:
            matrix, found, held_out = session.resampler(common).path(each, folds, checkpoint)
        found = certified(matrix, each, found, watch)
        overlaps = overlaps_of_each(matrix, found)
        with not_costing_the_answer():
            inspect(data, matrix, found, loadings_of(found), labels := list(map(label_of, each)))
            notice_chance(matrix, verdicts := verdicts_on(matrix, found, None), labels)
            found = with_verdicts(found, verdicts)
        session.monitor.history.clear()  # it mixes the sparsities
        solved = zip(sorted(by_count), found, overlaps, each, strict=True)
        results = {s: result_of(session, matrix, [one], o, own) for s, one, o, own in solved}
    return SparsityPath(results, held_out)


def _on_all_rows(
    session: Session, each: list[Options], checkpoint: Checkpoint | None
) -> tuple[Matrix, list[Component]]:
    saved = checkpoint.resume_path(each, []) if checkpoint else None
    matrix = session.matrix(each[-1], checkpoint.fingerprint if checkpoint else 0)
    if checkpoint:
        checkpoint.check_data(matrix)
    state, save = resumed(saved or Choosing.of(1), 0, each[0], checkpoint)
    return matrix, search_path(matrix, each, session.monitor.watch, (), state, save)[0]
