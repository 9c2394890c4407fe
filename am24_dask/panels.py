"""Which few columns to measure."""

from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from .core.arrays import Floats
from .core.discriminant import discriminant
from .core.folds import FOLDS
from .core.sites import Sites
from .diagnostics.field_notices import hint_at_raw_counts
from .io.alignment.forms import is_file
from .io.alignment.sides import Side
from .io.dataset import Dataset
from .io.labels import Names
from .io.options import ReadOptions
from .io.panel_inputs import Encoding, encoded_target, kept_sites, sites_of
from .io.side_data import SideData, fold_labels
from .matrix.columns import Columns
from .matrix.tiled import TiledMatrix
from .panel_result import Panel
from .run.conclusion import no_variance
from .run.panel_targets import Target
from .run.panels import FittedPanel, PanelRun
from .run.runtime import Runtime, Session
from .search.options import Options, as_plain, column_names, whole
from .search.panel import Wish
from .search.state import Standing
from .solver import facts_of_fit, on_source
from .support.files import PathLike
from .support.notices import notice, settled

# Those of `solve` that a panel has too.
SHARED = (
    "scale",
    "missing",
    "sample_weight",
    "feature_weight",
    "covariates",
    "random_state",
    "device",
)
FEWEST_ROWS = 6  # with fewer, the folds leave no two rows to fit on
_MOST_GROUPS = 100
_NOTHING = 0.002  # a held-out share that chance gives too
_ENOUGH_ROWS = 1000  # that are judged; a share is then known to about 0.01


@dataclass(frozen=True)
class PanelOptions:
    """What `panel` takes beside the options of `solve`. The data checks the rest."""

    n_columns: int
    target: Any = None
    keep: Any = None
    sites: Any = None
    folds: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "n_columns", whole("n_columns", self.n_columns, 1))
        if isinstance(self.target, bool | float | np.number) or self.names_components:
            object.__setattr__(self, "target", whole("target", self.target, 1))

    @property
    def names_components(self) -> bool:
        return isinstance(self.target, Integral)

    @property
    def annotations(self) -> tuple[str, ...]:
        """The names of the columns that hold the target and the folds."""
        named = (column_names(given) for given in (self.target, self.folds) if not is_file(given))
        return sum(named, ())


def panel(
    A: Any,
    n_columns: int,
    target: Any = None,
    keep: Any = None,
    sites: Any = None,
    *,
    folds: Any = None,
    scale: bool | str | None = None,
    missing: str = Options.missing,
    sample_weight: Any = None,
    feature_weight: Any = None,
    covariates: Any = None,
    random_state: Any = None,
    client: Any = None,
    device: str | None = None,
    cache: PathLike | None = None,
    progress: bool | None = None,
    **reading: Any,
) -> Panel:
    """Choose the few columns from which a regression best rebuilds the others, or a target.

    The columns of a sparse component are alike. Those of a panel differ, and complete each other.

    Parameters
    ----------
    A
        n samples × p columns, as for `solve`.
    n_columns
        How many to choose. A site counts as one.
    target
        What the panel is to rebuild. None: all of A. A number: so many ordinary components of A.
        Or other data on the same rows: numbers, labels, a table, a file, or names of columns.
    keep
        Columns or sites that are in it whatever happens, by name or by number. On a map, a latitude
        and a longitude stand for the nearest place. They count towards ``n_columns``.
    sites
        A label for each column, or the name of a column of ``var``. Columns that share one are
        chosen together. ``"grid"`` joins all variables and levels at one place of a field.
    folds
        The rows that are held out together, as for `path`: a number of folds, a label for each row,
        or the name of a column. None: five at random, or five periods if the rows are times.
    scale, missing, sample_weight, feature_weight, covariates
        As for `solve`. A target that is given is scaled, weighted and corrected as A is.
    random_state, client, device, cache, progress, reading
        As for `solve`.

    Returns
    -------
    Panel
        The columns, the share of the target that they rebuild, and the regression.

    Examples
    --------
    >>> chosen = am.panel(wine, 3, target=cultivar, scale=True, random_state=0)
    >>> bool(chosen.to_frame()["held_out"].iloc[-1] > 0.6)
    True
    """
    options = Options(
        scale=Options.scale if scale is None else scale,
        missing=missing,
        sample_weight=sample_weight,
        feature_weight=feature_weight,
        covariates=covariates,
        random_state=random_state,
        device=device,
    )
    wanted, how = (
        PanelOptions(n_columns, target, keep, sites, folds),
        ReadOptions.of("panel", reading),
    )
    with settled([*reading, *(() if scale is None else ["scale"])]):
        return panel_of_source(A, how, options, wanted, Runtime.of(client, progress, None, cache))


def panel_of_source(
    source: Any, reading: ReadOptions, options: Options, wanted: PanelOptions, runtime: Runtime
) -> Panel:
    reading = replace(reading, annotations=options.annotations + wanted.annotations)
    return on_source(source, reading, options, runtime, partial(_panel, wanted))


def _panel(wanted: PanelOptions, data: Dataset, options: Options, runtime: Runtime) -> Panel:
    runtime.admission(data)
    runtime, data = runtime.with_columns_chosen(data, options)
    options = options.for_columns(data.shape[1])
    side, (sites, labels) = SideData.of(data, options), sites_of(wanted.sites, data)
    wish, given, encoding = _wish(wanted, data, sites, labels), None, None
    if wanted.target is not None and not wanted.names_components:
        given, encoding = encoded_target(wanted.target, data, side.sample_weight)
    with runtime.session(data, side, options, "a panel") as session:
        folds = _folds(wanted.folds, session, options)
        matrix = session.matrix_with_rows(options)
        if not matrix.norms.any():
            raise no_variance(0)
        hint_at_raw_counts(data, matrix, matrix.with_rows_at_hand())
        prepared = None if given is None else _GivenTarget.of(given, matrix.columns, options)
        target = (
            prepared.target if prepared else _components(wanted, wish, session, matrix, options)
        )
        run = PanelRun(matrix, wish, target, options.random_state, session.monitor.watch)
        found = run.fitted(folds, _ENOUGH_ROWS if wanted.folds is None else np.inf)
        chosen = _result(session, run, found, options, prepared, encoding)
    _notice_doubts(chosen, found, matrix.columns, wish)
    own = {name: as_plain(getattr(wanted, name)) for name in vars(wanted)}
    settings = {name: chosen.options[name] for name in (*SHARED, "normalize_rows")} | own
    return replace(chosen, options=settings, _sites=None if labels is None else labels[found.sites])


def _wish(wanted: PanelOptions, data: Dataset, sites: Sites, labels: Names | None) -> Wish:
    kind, p = "columns" if labels is None else "sites", data.shape[1]
    if wanted.n_columns > len(sites):
        raise ValueError(
            f"n_columns is {wanted.n_columns}, but the data has {len(sites):,} {kind} "
            f"(n_features={p}); ask for fewer"
        )
    if wanted.names_components and wanted.target > min(data.shape):
        raise ValueError(
            f"target is {wanted.target} components, but a matrix of {data.shape[0]:,} × {p:,} has "
            f"at most {min(data.shape):,}; ask for fewer"
        )
    if len(kept := kept_sites(wanted.keep, data, sites, labels)) > wanted.n_columns:
        raise ValueError(
            f"keep has {len(kept):,} {kind}, which count towards n_columns={wanted.n_columns}; "
            "raise that"
        )
    return Wish(wanted.n_columns, sites, kept, wanted.target is None)


def _folds(given: Any, session: Session, options: Options) -> list[Floats]:
    """Neighbours in time are alike, so a time series is held out in periods."""
    data, weights = session.data, session.side.sample_weight
    used = np.arange(data.shape[0]) if weights is None else np.flatnonzero(weights)
    if len(used) < FEWEST_ROWS:
        raise ValueError(
            f"a panel is judged on rows that are held out, which takes {FEWEST_ROWS} or more, and "
            f"there are {len(used)} (n_samples={len(used)})"
        )
    folds = FOLDS if given is None else fold_labels(given, data)
    if given is None and (times := Side.rows_of(data).times()) is not None:
        ranks = times.iloc[used].rank(method="min").to_numpy() - 1
        if len(np.unique(periods := ranks * FOLDS // len(used))) > 2:
            folds = np.zeros(data.shape[0])
            folds[used] = periods
    if np.ndim(folds):  # they are merged further when they are judged
        folds = np.unique(folds, return_inverse=True)[1] % _MOST_GROUPS
    return session.resampler(options).held_out_weights(folds, options.random_state)


def _components(
    wanted: PanelOptions, wish: Wish, session: Session, matrix: TiledMatrix, options: Options
) -> Target:
    session.monitor.watch(Standing(0, 1, 0, 1, None, None, "finding ordinary components"))
    if wanted.target is None:
        most = wish.count * int(wish.sites.sizes.max())
        return Target.standing_for(matrix.rough(), most, options.random_state)
    target = Target.of_components(matrix.rough(), wanted.target, options.random_state)
    if len(target.values) < wanted.target:
        notice(f"the target has only {len(target.values)} components, since that is the rank")
    return target


@dataclass(frozen=True)
class _GivenTarget:
    """Prepared as the columns of A are."""

    target: Target
    means: Floats
    scales: Floats
    along: Floats  # target × the covariates' basis, in the target's own units
    as_given: Floats

    @classmethod
    def of(cls, given: Floats, known: Columns, options: Options) -> "_GivenTarget":
        rows = known.rows
        means = np.average(given, 1, rows.weights if rows else None)
        values = given - means[:, None]
        along = values * rows.weights @ rows.basis.T if rows else values[:, :0]
        values = rows.applied(values) if rows else values
        spreads = np.sqrt(np.vecdot(values, values) / known.mass)
        if not (varies := spreads > 1e-12 * np.abs(given).max(axis=1)).any():
            raise ValueError(
                "the target is constant, or all that the covariates explain; give one that varies"
            )
        scales = np.where(varies, spreads if options.scale else spreads.max(), 1.0)
        return cls(Target(values * (varies / scales)[:, None]), means, scales, along, given)

    def to_labels(
        self, found: FittedPanel, encoding: Encoding, known: Columns
    ) -> tuple[Floats, Floats]:
        """A matrix and an offset that turn fitted indicators into scores, and keep the numbers."""
        weights = known.rows.weights if known.rows else np.ones(known.n_rows)
        fitted = found.values * self.scales[:, None] / np.sqrt(np.where(weights, weights, np.inf))
        fitted += self.means[:, None] + (self.along @ known.rows.basis if known.rows else 0)
        matrix, offset = np.eye(len(fitted)), np.zeros(len(fitted))
        for some in encoding.spans_of_labels():
            matrix[some, some], offset[some] = discriminant(
                fitted[some], self.as_given[some], weights
            )
        return matrix, offset


def _result(
    session: Session,
    run: PanelRun,
    found: FittedPanel,
    options: Options,
    given: _GivenTarget | None,
    encoding: Encoding | None,
) -> Panel:
    sites, along = run.wish.sites, run.matrix.columns.along
    columns, slopes, intercepts = sites.columns(found.sites), found.slopes, found.intercepts
    if given:
        slopes, intercepts = slopes * given.scales[:, None], intercepts * given.scales + given.means
    outputs = np.vstack([slopes, np.eye(len(columns))]) if run.wish.is_for_all else slopes
    lost = outputs[:, :0] if along is None else outputs @ along[:, columns].T
    lost = lost - given.along if given else lost
    if given and encoding:
        matrix, offset = given.to_labels(found, encoding, run.matrix.columns)
        slopes, intercepts, lost = matrix @ slopes, matrix @ intercepts + offset, matrix @ lost
    return Panel(
        columns=columns,
        shrinkage=found.shrinkage,
        ridge=found.ridge,
        _ranks=np.repeat(np.arange(len(found.sites)), sites.sizes[found.sites]),
        _sites=None,
        _fitted=found.fitted,
        _held_out=found.held_out,
        _target="given" if given else "all" if run.wish.is_for_all else "components",
        _slopes=slopes,
        _intercepts=intercepts,
        _encoding=encoding,
        _loadings=run.target.loadings if run.wish.is_for_all else None,
        **facts_of_fit(session, run.matrix, options, lost, np.sort(columns)),
    )


def _notice_doubts(chosen: Panel, found: FittedPanel, known: Columns, wish: Wish) -> None:
    varies = np.bincount(chosen._ranks, known.norms[chosen.columns]) > 0
    if idle := np.count_nonzero(~varies[len(wish.kept) :]):
        notice(f"{idle} of the panel's columns are constant, since too few others add anything")
    if found.held_out[-1] - found.by_itself < _NOTHING:
        notice(
            "on held-out rows the panel tells next to nothing of what it does not measure, so its "
            "columns may be no better than any others; more rows would show a weaker relation"
        )
