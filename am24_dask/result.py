"""What a solve returns."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, fields, replace
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .core.agreement import count_agreeing
from .core.arrays import Flags, Floats, Ints
from .io.alignment.columns import Identities
from .io.alignment.sides import Side
from .io.grids import AnyGrid, Grid
from .io.labels import Names, as_index, names_at
from .io.provenance import Provenance
from .io.results.exports import annotate, result_archive, write_maps
from .io.results.labelled import as_returned, is_xarray, points, scores_as_xarray
from .io.results.matching import Features
from .io.results.result_files import read_result, write_csv, write_result
from .io.results.scores import Model, project, scores
from .io.side_data import SideData
from .proofs.bounds import is_proved
from .report.charts import draw
from .report.loadings import heat_map, loadings_chart, stability_chart
from .report.overview import overview
from .report.scores import Scores, scores_chart
from .report.search import convergence_chart, starts_chart
from .report.summary import Summary
from .report.tables import as_html, as_text
from .search.options import Options, column_names
from .support.files import PathLike, check_output
from .support.notices import notices_to, settled

_UNSEEN = 0.03  # of a score's standard deviation: an error that does not show in a picture
_MOST_FOR_PCA = 2e8  # entries; a picture is not worth eight more reads of a larger matrix


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """Sparse principal components. Unless noted, an array has an entry for each component.

    Made by `solve` and `load`; the constructor is not public.

    Examples
    --------
    >>> result.components.shape, result.proved.shape
    ((2, 13), (2,))
    """

    components: Any
    """A ``scipy.sparse.csr_array``, components × p, unit rows, the largest entry positive."""
    objective: Floats
    """The value that was maximized, by default ‖Ax‖₂, after centring, scaling and deflation."""
    gamma: Floats | None
    """The penalty, given or found. None under formulations 1 to 4."""
    explained_variance: Floats
    """What each component adds to those before it."""
    explained_variance_ratio: Floats
    """That variance, as a share of the variance of all columns."""
    reconstructed_variance_ratio: Floats | None = None
    """The share of the variance of all columns that each score q accounts for, beyond the earlier
    ones, which is ‖Aᵀq‖²/‖A‖². Compare this one with ordinary PCA's. It is None in results of older
    releases."""
    upper_bound: Floats
    """No loadings that the formulation allows have a larger objective."""
    converged: Flags
    """Whether a further step would gain at most the share ``tol`` of the objective."""
    detection_limit: Floats | None = None
    """The weakest correlation at which a group of ``n_nonzero`` columns, hidden among the others,
    would have been found 99 times in 100. It is 1 if no group is that sure to be found. It is NaN
    if no search for groups was made: for one column, your own starts, the plain method and joint
    fits. It is None in results of older releases."""
    starts: pd.DataFrame
    """How each start ended. Its columns are component, start, objective, iterations, converged."""
    history: pd.DataFrame
    """The best objective on A over time. Its columns are component, passes, seconds, objective."""
    passes: float
    """The reads of A at its source. A part counts as its share, and the packed copy as none."""
    seconds: float
    """The time that the solve took."""
    mean: Floats
    """Subtracted from each column; zeros without centring."""
    scale: Floats
    """What each column was then divided by."""
    feature_names: Names | None
    """The names of the columns as text, or None if they have none."""
    row_names: Names | None
    """The names of the rows as text, or None if they have none."""
    options: dict[str, Any]
    """The options of the solve, with the seed that was used."""
    version: str
    """Of the package that made it."""
    _fill: Floats | None = None
    _beaten_at: Floats | None = None  # the correlation at which a group would beat each component
    _pca_ratio: Floats | None = None  # what ordinary PCA explains
    _grid: AnyGrid | None = None
    _inputs: tuple[str, ...] = ()  # never to be overwritten
    _reading: tuple[dict[str, Any], ...] = ()
    _side: SideData = SideData()  # noqa: RUF009 (it is frozen)
    _feature_labels: pd.Index | None = None
    _row_labels: pd.Index | None = None
    _column_facts: pd.DataFrame | None = None
    _provenance: Provenance = Provenance()  # noqa: RUF009
    _deflator: Floats | None = None  # from the scores to the deflated ones
    _findings: tuple[str, ...] = ()  # the notices of what the components may really be

    @property
    def feature_labels(self) -> pd.Index:
        """The columns' labels in their own type; ``feature_names`` has them as text."""
        return as_index(self._feature_labels, self.feature_names, len(self.mean))

    @property
    def row_labels(self) -> pd.Index | None:
        """The rows' labels in their own type, such as times. None if they have none."""
        return None if self.row_names is None else as_index(self._row_labels, self.row_names, 0)

    @property
    def n_agreeing(self) -> Ints:
        """How many starts ended within 0.1% of each objective. One is too few to trust."""
        ends = self.starts.groupby("component")["objective"]
        pairs = zip(ends, self.objective, strict=True)
        return np.array([count_agreeing(some.to_numpy(), best) for (_, some), best in pairs])

    @property
    def proved(self) -> Flags:
        """Whether each is proved optimal on its deflated matrix, to within the share ``tol``."""
        alone = not self._fitted_together
        return is_proved(self.objective, self.upper_bound, self.options["tol"]) & alone  # type: ignore[no-any-return]

    @property
    def _fitted_together(self) -> bool:
        asked = self.options.get("joint") or self.options.get("orthogonal")
        return bool(asked) and len(self.objective) > 1

    def transform(
        self,
        B: Any,
        *,
        covariates: Any = None,
        labelled: bool | str = False,
        deflated: bool = False,
        **reading: Any,
    ) -> Any:
        """The scores of new samples, samples × components.

        B is whatever `open_matrix` takes. It is read as the solved data was, but for the options in
        ``reading``. If both sides label their columns, they are matched by label. A Dask collection
        gives a lazy Dask array, data with row names a DataFrame, and anything else a NumPy array.
        Only the chunks that the loadings touch are read.

        ``labelled=True`` gives a DataFrame always, and ``labelled="xarray"`` a DataArray with the
        coordinates and attributes of B. With ``deflated``, each score is less what the earlier ones
        explain, as they did in the solved data; ``labelled=True`` then gives xarray for xarray.

        If covariates were regressed out, their fitted effects are subtracted. Those of the new rows
        are ``covariates``, or B's columns of the same names. Without either, a notice says so.

        Examples
        --------
        >>> result.transform(wine).shape
        (178, 2)
        """
        if deflated and self._deflator is None and len(self.objective) > 1:
            raise ValueError(
                "this result is from an older release, which did not store how its scores "
                "overlap; solve again"
            )
        told = reading | {"covariates": covariates}
        data, values, is_single = scores(
            self._model(), B, told, self._deflator if deflated else None
        )
        if labelled == "xarray" or (labelled and deflated and is_xarray(B)):
            return scores_as_xarray(values, data, B)
        return as_returned(B, data, values, is_single, bool(labelled))

    def inverse_transform(self, scores: Any, *, labelled: bool = False) -> Any:
        """The samples nearest to the mean, in the scaled space, that have these scores.

        A column that no component uses gets its mean. The values are those of the prepared data,
        so logs if ``log1p`` was given, and have no effects of covariates. ``labelled`` gives a
        DataFrame, or for xarray scores a field on the grid, with their attributes.

        Examples
        --------
        >>> result.inverse_transform(result.transform(wine)).shape
        (178, 13)
        """
        return points(self._model(), scores, labelled)

    def to_frame(self) -> pd.DataFrame:
        """The nonzero loadings, largest first: component, index, name, loading.

        What the source knows of each column follows: a variant's chromosome, position and alleles,
        the columns of AnnData's ``var``, or a cell's latitude and longitude.

        Examples
        --------
        >>> result.to_frame()["name"][0]
        'flavanoids'
        """
        table = self._loadings()
        index = table["index"].to_numpy()
        facts = [] if self._column_facts is None else [self._column_facts.iloc[index]]
        if self._grid and "latitude" in (places := self._grid.coordinates()):
            facts.append(places.iloc[index])
        for more in facts:
            table = table.join(more.reset_index(drop=True), rsuffix="_in_source")
        return table

    def _loadings(self) -> pd.DataFrame:
        entries = self.components.tocoo()
        order = np.lexsort((-np.abs(entries.data), entries.row))
        index = entries.col[order].astype(np.int64)
        table = {"component": entries.row[order].astype(np.int64), "index": index}
        names = names_at(self.feature_names, index)
        return pd.DataFrame(table | {"name": names, "loading": entries.data[order]})

    def to_xarray(self) -> Any:
        """The loadings on the grid of the xarray or NetCDF input; NaN where it has no data.

        Variables on different grids give a Dataset, with a map of each.

        Examples
        --------
        >>> am.solve(sea, n_nonzero=30).to_xarray().dims
        ('component', 'latitude', 'longitude')
        """
        if self._grid is None:
            raise ValueError("the input had no grid; use to_frame() for a table of the loadings")
        return self._grid.unstack(self.components)

    def annotate(self, adata: Any, key_added: str | None = None) -> None:
        """Put the scores, loadings and settings where scanpy looks for those of PCA.

        That is ``obsm["X_pca"]``, ``varm["PCs"]`` and ``uns["pca"]``, or ``key_added`` in all
        three.

        Examples
        --------
        >>> from anndata import AnnData
        >>> result.annotate(cells := AnnData(wine.rename(index=str)))
        >>> cells.obsm["X_pca"].shape
        (178, 2)
        """
        settings = {name: value for name, value in self.options.items() if value is not None}
        notes = {
            "params": settings
            | {"zero_center": self.options["center"], "use_highly_variable": False},
            "variance": self.explained_variance,
            "variance_ratio": self.explained_variance_ratio,
        }
        annotate(self._model(), adata, key_added, notes)

    def stability(
        self,
        A: Any,
        n_resamples: int = 50,
        *,
        random_state: Any = None,
        client: Any = None,
        progress: bool | None = None,
        **reading: Any,
    ) -> pd.DataFrame:
        """How often each column is chosen when the rows of A, the solved data, are resampled.

        The table has component, index, name, frequency, and this result's loading. It lists the
        columns that were ever chosen, the most frequent first. The resamples share their reads.

        Examples
        --------
        >>> table = result.stability(wine, 20)
        >>> bool(table["frequency"][0] > 0.8)
        True
        """
        if not isinstance(n_resamples, Integral) or n_resamples < 1:
            raise ValueError(
                f"n_resamples must be a whole number of at least 1, not {n_resamples!r}"
            )
        data, order = self._model().features.open_all(A, reading)
        options = Options.resolved(self.options, len(self.objective), random_state)
        with self._session(data, order, options, client, progress) as session:
            found = session.resampler(options).frequencies(
                options, self.components[:, order], int(n_resamples)
            )
        found = (found[:, np.argsort(order)] + 1e-300 * abs(self.components).sign()).tocoo()
        rank = np.lexsort((found.col, -found.data, found.row))
        component, index = found.row[rank].astype(np.int64), found.col[rank].astype(np.int64)
        table = {
            "component": component,
            "index": index,
            "name": names_at(self.feature_names, index),
        }
        numbers = {
            "frequency": found.data[rank].round(12),
            "loading": self.components[component, index],
        }
        return pd.DataFrame(table | numbers)

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Write a file that `load` reads: NetCDF maps if the name ends in ``.nc``.

        If it ends in ``.csv``, only the loadings are written.

        Examples
        --------
        >>> result.save("loadings.csv")
        """
        target = check_output(path, force, self._inputs)
        write = partial(write_result, result={f.name: getattr(self, f.name) for f in fields(self)})
        if target.suffix.lower() == ".csv":
            write_csv(target, [self.to_frame()])
        elif target.suffix.lower() == ".nc":
            write_maps(target, self._maps(), write)
        else:
            write(target)

    def plot(
        self,
        B: Any = None,
        labels: Any = None,
        *,
        covariates: Any = None,
        backend: str = "bokeh",
    ) -> Any:
        """An overview: the variance against ordinary PCA's, the loadings, and the scores of B.

        With more than 256 columns, ordinary PCA is drawn only if B is the solved data, and has at
        most 2·10⁸ entries.

        Parameters
        ----------
        B : matrix, optional
            The data whose scores are drawn, in any form that `transform` takes.
        labels : array, Series or str, optional
            A label for each row of B, to colour it by; or the name of a column that holds them.
        covariates : optional
            Those of B's rows, as for `transform`.
        backend : {"bokeh", "matplotlib"}
            Bokeh's figure is for ``bokeh.io.show``. Matplotlib's has ``savefig``.

        Examples
        --------
        >>> overview = result.plot(wine, labels=cultivar)
        >>> result.plot(wine, backend="matplotlib").savefig("wine.pdf")
        """
        return draw(overview(*self._with_scores(B, {}, labels, covariates)), backend)

    def plot_stability(
        self, table: pd.DataFrame, component: int = 0, *, backend: str = "bokeh", ax: Any = None
    ) -> Any:
        """A figure of what `stability` returned. See `plot_loadings` for the back ends.

        Examples
        --------
        >>> figure = result.plot_stability(result.stability(wine, 20))
        """
        return draw(stability_chart(table, component), backend, ax)

    def plot_loadings(
        self,
        component: int = 0,
        shape: Sequence[int] | None = None,
        *,
        kind: str = "auto",
        backend: str = "bokeh",
        ax: Any = None,
    ) -> Any:
        """A figure of one component: a map for a grid, along the chromosomes for SNPs, or bars.

        Parameters
        ----------
        component : int
            Counted from 0.
        shape : (height, width), optional
            Draw an image, whose pixels are the columns.
        kind : {"auto", "bars"}
            ``"bars"`` draws named bars, whatever the columns are.
        backend : {"bokeh", "matplotlib"}
            Whose figure is returned.
        ax : matplotlib.axes.Axes, optional
            Draw with Matplotlib on this axis. For a map it may be cartopy's.

        Examples
        --------
        >>> figure = result.plot_loadings(1)
        """
        return draw(loadings_chart(self._summary(), component, shape, kind), backend, ax)

    def plot_heatmap(self, *, backend: str = "bokeh", ax: Any = None) -> Any:
        """A heat map of the components against their columns, of which it shows the largest.

        Examples
        --------
        >>> figure = result.plot_heatmap()
        """
        return draw(heat_map(self._summary()), backend, ax)

    def plot_scores(
        self,
        B: Any,
        labels: Any = None,
        *,
        covariates: Any = None,
        kind: str = "auto",
        backend: str = "bokeh",
        ax: Any = None,
    ) -> Any:
        """A figure of the first two scores of B, as points in the colour of each row's label.

        Rows that are times, and have no labels, give a line for each score instead.
        ``kind="points"`` draws points for them too. ``covariates`` are as for `transform`.

        Examples
        --------
        >>> figure = result.plot_scores(wine, labels=cultivar)
        """
        drawn = self._labelled_scores(B, {"covariates": covariates}, labels)[1]
        return draw(scores_chart(drawn, kind), backend, ax)

    def plot_starts(self, component: int = 0, *, backend: str = "bokeh", ax: Any = None) -> Any:
        """A figure of the objective at which each start ended.

        Examples
        --------
        >>> figure = result.plot_starts(1)
        """
        return draw(starts_chart(self._summary(), component), backend, ax)

    def plot_convergence(self, *, backend: str = "bokeh", ax: Any = None) -> Any:
        """A figure of the best objective so far, against the reads or the starts.

        Examples
        --------
        >>> figure = result.plot_convergence()
        """
        return draw(convergence_chart(self._summary()), backend, ax)

    if not TYPE_CHECKING:  # a type checker would take any name for a field

        def __getattr__(self, name: str) -> Any:
            meant = name.rstrip("_").replace("loadings", "components")
            advice = f"; use result.{meant}" if meant in dir(self) else ""
            if meant == "components":
                advice += ", which is sparse (.toarray() makes it dense), or result.to_frame()"
            raise AttributeError(f"a Result has no attribute {name!r}{advice}")

    def __repr__(self) -> str:
        return as_text(self._summary())

    def _repr_html_(self) -> str:
        return as_html(self._summary())

    def _summary(self) -> Summary:
        return Summary(
            formulation=self.options["formulation"],
            components=self.components,
            loadings=self._loadings(),
            objective=self.objective,
            upper_bound=self.upper_bound,
            gamma=self.gamma,
            variance_ratio=self.explained_variance_ratio,
            reconstructed_ratio=self.reconstructed_variance_ratio,
            pca_ratio=self._pca_ratio,
            converged=self.converged,
            n_agreeing=self.n_agreeing,
            proved=self.proved,
            missable=self._missable(),
            fitted_together=self._fitted_together,
            starts=self.starts,
            history=self.history,
            passes=self.passes,
            seconds=self.seconds,
            grid=self._grid,
            column_facts=self._column_facts,
            findings=self._findings,
            settings=self.options | {"am24-dask": self.version},
        )

    def _missable(self) -> Floats:
        """The detection limit where a group under it could beat the component, and else NaN."""
        if self.detection_limit is None or self._beaten_at is None:
            return np.full(len(self.objective), np.nan)
        matters = (self.detection_limit > self._beaten_at) & ~self.proved
        return np.where(matters, self.detection_limit, np.nan)

    def _labelled_scores(self, B: Any, reading: dict[str, Any], labels: Any) -> tuple[Any, Scores]:
        """B as it was opened, and its scores for a picture."""
        tolerance = _UNSEEN * np.sqrt(self.explained_variance)
        data, values = project(self._model(), B, reading, tolerance)
        rows, solved = Side.rows_of(data), self._solved_rows(data)
        labels = None if labels is None else rows.for_some(labels, "labels", solved)
        times = rows.times()
        times = None if times is None else times.iloc[solved]
        return data, Scores(np.asarray(values)[solved], labels, times)

    def _solved_rows(self, data: Any) -> Ints | slice:
        """All, unless this is the data that was solved without some of them."""
        kept, names = self._provenance.rows, data.row_names
        if kept is None or names is None or self.row_names is None or len(kept) != len(names):
            return slice(None)
        rows = np.flatnonzero(kept)
        return rows if np.array_equal(names[rows], self.row_names) else slice(None)

    def _with_scores(
        self, B: Any, reading: dict[str, Any], labels: Any, covariates: Any = None
    ) -> tuple[Summary, Scores | None]:
        summary = self._summary()
        if B is None and labels is not None:
            raise ValueError(
                "labels colour the scores of some data; pass that data too, as B or --data"
            )
        if B is None:
            return summary, None
        data, drawn = self._labelled_scores(B, reading | {"covariates": covariates}, labels)
        if summary.pca_ratio is None and np.prod(data.shape) <= _MOST_FOR_PCA:
            with suppress(ValueError), notices_to(lambda message: None):  # B is other data
                summary = replace(summary, pca_ratio=self._ordinary_pca(B, reading))
        return summary, drawn

    def _ordinary_pca(self, A: Any, reading: dict[str, Any]) -> Floats | None:
        from .run.ordinary import pca_ratio

        data, order = self._model().features.open_all(A, reading)
        kept = {name: self.options[name] for name in ("center", "scale", "missing")}
        # A persisted copy is searched by the default method alone.
        method = "auto" if data._persisted else "plain"
        options = Options(method=method, **kept).for_columns(data.shape[1])
        with self._session(data, order, options, None, False) as session:
            matrix = session.matrix(options)
            total = self.explained_variance[0] / self.explained_variance_ratio[0]
            is_same = np.isclose(
                matrix.columns.squares.sum() / (matrix.columns.mass - 1), total, 1e-5, 0
            )
            matrix = matrix.copy.matrix() if matrix.copy else matrix
            return pca_ratio(matrix, len(self.objective)) if is_same else None

    @contextmanager
    def _session(
        self, data: Any, order: Ints, options: Options, client: Any, progress: bool | None
    ) -> Iterator[Any]:
        """To go over the solved data again."""
        from .run.runtime import Runtime  # `am24 show` need not wait for the solver

        side = self._side.on(data, order, self.row_names)
        with (
            settled(self.options),
            Runtime.of(client, progress).session(data, side, options) as session,
        ):
            yield session

    def _model(self) -> Model:
        known = self.feature_names, self._feature_labels, self._grid, self._column_facts
        features = Features(
            Identities(len(self.mean), *known, self._provenance.columns),
            self._reading,
            self._provenance,
            self.options["normalize_rows"],
            *map(self._column_names, ("sample_weight", "covariates")),
        )
        weights = self._side.feature_weight
        with np.errstate(divide="ignore"):
            scale = self.scale if weights is None else self.scale / weights
        return Model(
            self.components, self.mean, scale, self._fill, features, self._side, self.row_names
        )

    def _column_names(self, option: str) -> tuple[str, ...]:
        return () if self.options.get(option) == "given" else column_names(self.options.get(option))

    def _maps(self) -> Any:
        grid = self._grid or Grid(
            {"column": names_at(self.feature_names, p := np.arange(len(self.mean))).astype(str)}, p
        )
        numbers = {
            name: ("component", getattr(self, name))
            for name in (
                "explained_variance",
                "explained_variance_ratio",
                "reconstructed_variance_ratio",
            )
            if getattr(self, name) is not None
        }
        maps = grid.unstack(self.components)
        maps = (maps if hasattr(maps, "data_vars") else maps.to_dataset()).assign(numbers)
        return maps.assign_attrs(
            source=f"am24-dask {self.version}", options=json.dumps(self.options)
        )


def load(path: PathLike) -> Result:
    """Read what `Result.save` or ``am24 solve --output`` wrote.

    Returns
    -------
    Result
        As it was saved, by this release or an earlier one.

    Examples
    --------
    >>> result.save("wine.am24")
    >>> am.load("wine.am24").components.nnz
    8
    """
    with result_archive(Path(path).expanduser()) as archive:
        return Result(**read_result(archive))
