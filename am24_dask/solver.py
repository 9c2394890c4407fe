"""The main entry point."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, wraps
from numbers import Integral
from typing import Any, ParamSpec, TypeVar

import numpy as np
import pandas as pd

from .core.arrays import Floats, Ints
from .diagnostics.chance import verdicts_on, with_verdicts
from .diagnostics.inspection import inspect, not_costing_the_answer, notice_chance
from .diagnostics.overlap import Overlap, overlap_of
from .first_read.cache_format import LostTileError
from .io.alignment.starts import aligned_starts
from .io.dataset import Dataset
from .io.locations import locate
from .io.opening import input_paths, is_path, open_source, with_lists_read
from .io.options import ReadOptions
from .io.side_data import SideData
from .matrix.base import Matrix
from .result import Result
from .run.components import find_components, labels_of
from .run.counting import notice_count
from .run.ordinary import pca_ratio_at_hand
from .run.runtime import Runtime, Session
from .search.options import Options, with_implied_components
from .search.state import Component, Watcher, loadings_of
from .support.files import PathLike
from .support.notices import notice, notices_to, settled
from .support.version import __version__
from .tiles.workers import explaining_faults

_Typed = ParamSpec("_Typed")
_Fit = TypeVar("_Fit")


def _minding_what_was_typed(function: Callable[_Typed, Result]) -> Callable[_Typed, Result]:
    """The signature cannot tell a default from the same value typed, nor a name from a place."""

    @wraps(function)
    def minding(*placed: Any, **named: Any) -> Result:
        number = placed[1] if len(placed) > 1 and isinstance(placed[1], Integral) else 1
        if number != 1 and not named.keys() & {"n_components", "n_nonzero", "gamma", "method"}:
            message = (
                f"solve(A, {number}) means formulation {number}. For {number} components, write "
                f"solve(A, n_components={number}); or else formulation={number}"
            )
            if number not in range(1, 9):
                raise ValueError(f"{message.rpartition(';')[0]}; a formulation is from 1 to 8")
            notice(message)
        with settled(named):
            return function(*placed, **with_implied_components(named))

    return minding


@_minding_what_was_typed
def solve(
    A: Any,
    formulation: str | int = Options.formulation,
    *,
    n_nonzero: int | Sequence[int] | str | None = None,
    gamma: float | Sequence[float] | None = None,
    n_components: int | float | str = Options.n_components,
    deflation: str = Options.deflation,
    center: bool = Options.center,
    scale: bool | str = Options.scale,
    method: str = Options.method,
    n_starts: int | None = None,
    strategy: str = Options.strategy,
    batch_size: int | None = None,
    init: Any = None,
    max_iter: int = Options.max_iter,
    tol: float = Options.tol,
    random_state: Any = None,
    nonnegative: bool = Options.nonnegative,
    missing: str = Options.missing,
    covariance: bool = Options.covariance,
    client: Any = None,
    device: str | None = None,
    checkpoint: PathLike | None = None,
    cache: PathLike | None = None,
    progress: bool | None = None,
    joint: bool = Options.joint,
    orthogonal: bool = Options.orthogonal,
    prove: float | None = None,
    sample_weight: Any = None,
    feature_weight: Any = None,
    covariates: Any = None,
    **reading: Any,
) -> Result:
    """Find sparse principal components: unit vectors x with few nonzeros and a large ‖Ax‖.

    Parameters
    ----------
    A
        n samples × p columns: a path, an array or a table; whatever `open_matrix` takes.
    formulation
        ``L2var`` or ``L1var``, joined by ``_`` to ``L0cons``, ``L1cons``, ``L0pen`` or ``L1pen``;
        or the paper's number, 1 to 8.
    n_nonzero
        s, the number of columns that a component may use: one number, or one for each component.
        Without this or ``gamma`` it is 10, or all columns if there are fewer. Under ``L1cons`` it
        sets ‖x‖₁ ≤ √s, and the support is usually larger than s. ``"auto"`` chooses it for each
        component, by cross-validation. ``"all"``, or any s of p or more, gives ordinary PCA.
    gamma
        The penalty of formulations 5 to 8, in place of ``n_nonzero``.
    n_components
        How many. A share, such as 0.8, takes as many as reconstruct that much of the variance.
        ``"auto"`` takes them while each is stronger than chance, up to 50.
    deflation
        How each component is removed before the next is sought: ``"schur"``, ``"projection"``, or
        ``"disjoint"``, which also bars the columns already used.
    center, scale
        Give each column mean 0, and standard deviation 1 (ddof=1). A is not changed.
        ``scale="patterson"`` divides genotypes by √(2f(1 − f)), where f is the allele's frequency.
    method
        ``"auto"``, or ``"plain"`` for the paper's iteration from random starts.
    n_starts, strategy, batch_size
        The starts run one by one (``"nai"``), all at once (``"sfa"``), in fixed batches
        (``"bat"``), or in batches refilled on the fly (``"otf"``). None: chosen from the problem.
        The default method runs at least ``n_starts``, and never fewer than it would by itself.
    init
        Your own starts, one in each row. ``n_starts`` defaults to their number.
    max_iter, tol
        A start ends when a step would gain at most the share ``tol`` of its objective, or after
        ``max_iter`` steps.
    random_state
        An integer or a NumPy generator. The seed that was used is in ``result.options``.
    nonnegative
        Allow no negative loadings.
    missing
        What NaN leads to: an ``"error"``, or the column's ``"mean"``.
    covariance
        A is a covariance or correlation matrix. For L2 variance.
    client
        A Dask client. None: the active one, or else threads in this process.
    device
        ``"cpu"`` or ``"cuda"``. None: where the blocks are.
    checkpoint
        A file that is written as the search goes on, and resumed from if it exists.
    cache
        A directory that keeps the first read of a file for later solves; see `Dataset.persist`.
    progress
        Show it on stderr: a bar, or plain lines if redirected. None: on long runs.
    joint
        Fit the components together, for the most adjusted variance in all.
    orthogonal
        Fit them together, with orthogonal loadings, for the largest sum of variances.
    prove
        Seconds to spend on proving the answer optimal, or improving it. For formulations 1 and 5.
    sample_weight
        One for each row, or the name of a column. 2 is the row twice, and 0 leaves it out.
    feature_weight
        One for each column, multiplied in after scaling; or ``"coslat"``, √cos(latitude).
    covariates
        Regressed out before scaling: a label for each row, a table, a file, or names of columns.
        ``"time.month"`` takes out a climatology, and ``"time"`` a trend.
    reading
        Options of `open_matrix`, such as ``key`` or ``transpose``. The result remembers them.

    Returns
    -------
    Result
        The loadings, the variance that they explain, and how sure the search is.

    Raises
    ------
    ValueError, OSError
        On bad options or data, and on files or clusters that cannot be reached.

    Examples
    --------
    >>> result = am.solve(wine, n_nonzero=3, scale=True)
    >>> result.to_frame()["name"].tolist()
    ['flavanoids', 'total_phenols', 'od280/od315_of_diluted_wines']
    """
    options = Options(
        formulation=formulation,
        n_nonzero=n_nonzero,
        gamma=gamma,
        n_components=n_components,
        deflation=deflation,
        center=center,
        scale=scale,
        method=method,
        n_starts=n_starts,
        strategy=strategy,
        batch_size=batch_size,
        init=init,
        max_iter=max_iter,
        tol=tol,
        random_state=random_state,
        nonnegative=nonnegative,
        missing=missing,
        covariance=covariance,
        device=device,
        joint=joint,
        orthogonal=orthogonal,
        prove=prove,
        sample_weight=sample_weight,
        feature_weight=feature_weight,
        covariates=covariates,
    )
    how = ReadOptions.of("solve", reading)
    return solve_source(A, how, options, Runtime.of(client, progress, checkpoint, cache))


def solve_source(source: Any, reading: ReadOptions, options: Options, runtime: Runtime) -> Result:
    reading = replace(reading, annotations=options.annotations)
    return on_source(source, reading, options, runtime, _solve)


def on_source(
    source: Any,
    reading: ReadOptions,
    options: Options,
    runtime: Runtime,
    fit: Callable[[Dataset, Options, Runtime], _Fit],
) -> _Fit:
    """On the service, a file that was solved before is not read again."""
    client, reading = runtime.client, with_lists_read(reading)
    fit = partial(with_cache_made_again, fit)
    if client is None:
        return fit(open_source(source, reading), options, runtime)
    from .clusters.residents import Resident, is_service  # slow to import

    with explaining_faults(client):
        if not (is_path(source) and is_service(client)):
            return fit(open_source(source, reading), options, runtime)
        resident = Resident(client, input_paths(source, reading), (reading, options.device))
        keeping = partial(
            resident.keeping, with_copy=options.method == "auto" and not options.covariance
        )
        with resident.opened(
            partial(open_source, locate(source, reading.storage_options), reading)
        ) as data:
            return fit(data, options, replace(runtime, keeping=keeping))


def with_cache_made_again(fit: Callable[..., _Fit], *arguments: Any) -> _Fit:
    """A cache may be deleted at any time, even while a solve uses its files."""
    try:
        return fit(*arguments)
    except LostTileError as error:
        notice(f"the solve begins again, with a new cache, since {error}")
        return fit(*arguments)


def _solve(data: Dataset, options: Options, runtime: Runtime) -> Result:
    checkpoint = runtime.checkpoint_for(data)
    runtime.admission(data)
    runtime, data = runtime.with_columns_chosen(data, options)
    options = replace(options, init=aligned_starts(options.init, data))
    options = options.seeded(checkpoint.seed if checkpoint else None).for_columns(data.shape[1])
    side, are_chosen = SideData.of(data, options), options.chooses_sparsity
    with runtime.session(data, side, options, checkpoint=checkpoint) as session:
        if are_chosen:
            sparsities = checkpoint and checkpoint.chosen_sparsities
            sparsities = sparsities or session.resampler(options).sparsities(options, checkpoint)
            options = replace(options, n_nonzero=sparsities)
        if checkpoint:
            checkpoint.check_options(options, are_chosen)
        matrix = session.matrix(options, checkpoint.fingerprint if checkpoint else 0)
        found = find_components(matrix, options, checkpoint, session.monitor.watch)
        overlap, findings = overlap_of(matrix, found), list[str]()
        with notices_to(findings.append), not_costing_the_answer():
            found = _inspected(data, matrix, found, overlap, options, session.monitor.watch)
        for finding in findings:
            notice(finding)
        options = options.with_count(len(found))
        return result_of(session, matrix, found, overlap, options, tuple(findings))


def _inspected(
    data: Dataset,
    matrix: Matrix,
    found: list[Component],
    overlap: Overlap,
    options: Options,
    watch: Watcher,
) -> list[Component]:
    """With whether each beats chance, and with notices of what they may really be."""
    labels = labels_of(found)
    inspect(data, matrix, found, overlap.unit_loadings, labels)
    if not options.is_ordinary(matrix.n_columns):
        verdicts = verdicts_on(matrix, found, overlap.unit_loadings, watch)
        found = with_verdicts(found, verdicts)
        if options.n_components != "auto":
            notice_chance(matrix, verdicts, labels)
    if options.chooses_count:
        shares = overlap.reconstructed / matrix.columns.squares.sum()
        notice_count(options, matrix, shares, [part.beats_chance for part in found])
    return found


def result_of(
    session: Session,
    matrix: Matrix,
    components: list[Component],
    overlap: Overlap,
    options: Options,
    findings: tuple[str, ...] = (),
) -> Result:
    known = matrix.columns
    lost = known.lost(x := loadings_of(components))
    answers = [component.answer for component in components]
    variance = np.array([component.variance for component in components])
    component, passes, seconds, objective = np.reshape(session.monitor.history, (-1, 4)).T
    history = {"component": component.astype(int), "passes": passes, "seconds": seconds}
    return Result(
        components=loadings_of(components).to_matrix(matrix.n_columns),
        objective=np.array([answer.objective for answer in answers]),
        gamma=np.array([a.gamma for a in answers]) if options.form.penalized else None,
        explained_variance=variance / (1 if options.covariance else known.mass - 1),
        explained_variance_ratio=variance / known.squares.sum(),
        reconstructed_variance_ratio=np.maximum(overlap.reconstructed, variance)
        / known.squares.sum(),
        upper_bound=np.array([component.upper_bound for component in components]),
        converged=np.array([answer.converged for answer in answers]),
        detection_limit=np.array([component.detection.limit for component in components]),
        beats_chance=np.array([part.beats_chance for part in components], object),
        _beaten_at=np.array([component.detection.beaten_at for component in components]),
        starts=_starts(components),
        history=pd.DataFrame(history | {"objective": objective}, copy=False),
        _pca_ratio=pca_ratio_at_hand(matrix, len(components), options.covariance),
        _deflator=overlap.deflator,
        _findings=findings,
        **facts_of_fit(session, matrix, options, lost, x.support()),
    )


def facts_of_fit(
    session: Session, matrix: Matrix, options: Options, lost: Floats, used: Ints
) -> dict[str, Any]:
    """The fields of `Fitted`. ``lost`` is what the covariates take from each score, and
    ``used`` has the scores' columns, ascending.
    """
    known, side, data = matrix.columns, session.side, session.data
    if side.covariates is not None and known.rows:
        side = replace(side, effects=known.rows.to_basis @ lost.T)
        if options.missing == "mean" and known.along is not None:
            along = known.along[:, used] / np.where(
                known.weights[used], known.weights[used], np.inf
            )
            side = replace(side, column_effects=known.rows.to_basis @ along)
    is_scaled = known.weights > 0
    extra = 1 if side.feature_weight is None else np.where(is_scaled, side.feature_weight, 1)
    return {
        "passes": round(matrix.meter.passes, 6),
        "seconds": session.monitor.seconds,
        "mean": known.mean.copy(),  # persisted data keeps its own
        "scale": extra / np.where(is_scaled, known.weights, 1),
        "feature_names": data._names,
        "row_names": data.row_names,
        "options": options.as_json() | {"normalize_rows": data._normalized},
        "version": __version__,
        "_fill": known.fill if options.missing == "mean" else None,
        "_grid": data._grid,
        "_inputs": data._paths,
        "_side": side,
        "_reading": data._reading,
        "_feature_labels": data._feature_labels,
        "_row_labels": data._row_labels,
        "_provenance": data._provenance,
        "_column_facts": data._column_facts,
    }


def _starts(components: list[Component]) -> pd.DataFrame:
    ledgers = [component.ledger for component in components]
    counts = [len(ledger.objective) for ledger in ledgers]
    table = {
        "component": np.repeat(np.arange(len(counts)), counts),
        "start": np.concatenate([np.arange(count) for count in counts]),
    }
    for name in ("objective", "iterations", "converged"):
        table[name] = np.concatenate([getattr(ledger, name) for ledger in ledgers])
    return pd.DataFrame(table, copy=False)
