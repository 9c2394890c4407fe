"""What a solve returns."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, fields, replace
from functools import partial
from itertools import pairwise
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .core.agreement import count_agreeing
from .core.arrays import Flags, Floats, Ints
from .core.rows import DenseRows
from .fitted import Fitted
from .io.alignment.sides import Side
from .io.grids import Grid
from .io.labels import names_at
from .io.results.exports import annotate, write_maps
from .io.results.labelled import as_returned, is_xarray, nearest_steps, points, scores_as_xarray
from .io.results.result_files import EIGENVEC, write_csv, write_result
from .io.results.scores import Model, project, scores
from .io.times import whole_years
from .proofs.bounds import is_proved
from .report.charts import MOST_POINTS, draw
from .report.loadings import heat_map, loadings_chart, stability_chart
from .report.overview import overview, scree_chart
from .report.scores import Scores, scores_chart
from .report.search import convergence_chart, starts_chart
from .report.summary import Summary
from .report.tables import as_html, as_text
from .search.options import Options
from .support.files import PathLike, check_output, notice_other_format
from .support.notices import notices_to, settled

_UNSEEN = 0.03  # of a score's standard deviation: an error that does not show in a picture
_MOST_FOR_PCA = 2e8  # entries; a picture is not worth eight more reads of a larger matrix


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Fitted):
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
    beats_chance: Any = None
    """True if the component is stronger than unrelated columns would make one, False if it is not,
    and None where that was not tested: for one column, a covariance matrix, and older results."""
    starts: pd.DataFrame
    """How each start ended. Its columns are component, start, objective, iterations, converged."""
    history: pd.DataFrame
    """The best objective on A over time. Its columns are component, passes, seconds, objective."""
    _beaten_at: Floats | None = None  # the correlation at which a group would beat each component
    _pca_ratio: Floats | None = None  # what ordinary PCA explains
    _deflator: Floats | None = None  # from the scores to the deflated ones
    _findings: tuple[str, ...] = ()  # the notices of what the components may really be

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
    def _is_ordinary(self) -> bool:
        return Options.resolved(self.options, len(self.objective), 0).is_ordinary(len(self.mean))

    @property
    def _fitted_together(self) -> bool:
        asked = self.options.get("joint") or self.options.get("orthogonal")
        return bool(asked) and len(self.objective) > 1 and not self._is_ordinary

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

    def inverse_transform(
        self, scores: Any, *, labelled: bool = False, fitted_to: Any = None
    ) -> Any:
        """The samples that these scores stand for.

        By default they are the samples nearest to the mean, in the scaled space, that have these
        scores. A column that no component uses then gets its mean. With ``fitted_to``, the data
        that was solved, every column is instead regressed on the scores, which takes a read of it.
        That is the reconstruction whose share is ``reconstructed_variance_ratio``.

        The values are those of the prepared data, so logs if ``log1p`` was given, and have no
        effects of covariates. ``labelled`` gives a DataFrame, or for xarray scores a field on the
        grid, with their attributes.

        Examples
        --------
        >>> result.inverse_transform(result.transform(wine), fitted_to=wine).shape
        (178, 13)
        """
        model = self._model()
        steps = nearest_steps(model) if fitted_to is None else self._regression(fitted_to)
        return points(model, scores, labelled, steps)

    def _regression(self, A: Any) -> Floats:
        """What a unit of each score adds to each column of A."""
        with self._reopened(A, {}, self.options["covariance"]) as (matrix, order):
            if not self._is_of(matrix):
                raise ValueError(
                    "fitted_to has other variances than the data that was solved; give that data"
                )
            x = self.components[:, order].toarray()
            products = matrix.covariance_products(DenseRows(x), precise=True)
            weights = matrix.columns.weights
        steps = np.linalg.lstsq(products @ x.T, products)[0] / np.where(weights, weights, np.inf)
        return steps[:, np.argsort(order)]  # type: ignore[no-any-return]

    def to_frame(self) -> pd.DataFrame:
        """The nonzero loadings, largest first: component, index, name, loading.

        What the source knows of each column follows: a variant's chromosome, position and alleles,
        the columns of AnnData's ``var``, or a cell's latitude and longitude.

        Examples
        --------
        >>> result.to_frame()["name"][0]
        'flavanoids'
        """
        return self._with_facts(self._loadings())

    def _loadings(self, most: int | None = None) -> pd.DataFrame:
        """Of each component, the ``most`` largest."""
        edges, values = self.components.indptr, self.components.data
        each = [
            first + np.argsort(-np.abs(values[first:end]), kind="stable")[:most]
            for first, end in pairwise(edges)
        ]
        index = self.components.indices[order := np.concatenate(each)].astype(np.int64)
        table = {"component": np.repeat(np.arange(len(each)), list(map(len, each))), "index": index}
        names = names_at(self._names, index)
        return pd.DataFrame(table | {"name": names, "loading": values[order]})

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
            "name": names_at(self._names, index),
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
        if target.suffix.lower() == EIGENVEC:
            raise ValueError(
                f"{target.name} would hold scores, which need the data; use save_scores, or "
                "`am24 transform`"
            )
        if target.suffix.lower() == ".csv":
            write_csv(target, [self.to_frame()])
        elif target.suffix.lower() == ".nc":
            write_maps(target, self._maps(), write)
        else:
            notice_other_format(target, "a result for am.load")
            write(target)

    def save_scores(
        self, B: Any, path: PathLike, *, covariates: Any = None, force: bool = False, **reading: Any
    ) -> None:
        """Write the scores of B, a block of rows at a time. B is taken as by `transform`.

        The name chooses the format: ``.npy``, ``.zarr``, PLINK's ``.eigenvec``, and else CSV.

        Examples
        --------
        >>> result.save_scores(wine, "scores.csv")
        """
        from .io.results.score_files import write_scores  # `am24 show` need not wait for Dask

        target = check_output(path, force, self._inputs, store=str(path).endswith(".zarr"))
        data, values = project(self._model(), B, reading | {"covariates": covariates})
        check_output(path, True, data._paths, store=str(path).endswith(".zarr"))
        write_scores(target, values, data)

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

    def plot_scree(self, *, backend: str = "bokeh", ax: Any = None) -> Any:
        """A figure of the share that each component reconstructs, and of their running total.

        Components that are no stronger than chance are grey.

        Examples
        --------
        >>> figure = result.plot_scree()
        """
        return draw(scree_chart(self._summary()), backend, ax)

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
            loadings=self._loadings(MOST_POINTS),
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
            beats_chance=[None] * len(self.objective)
            if self.beats_chance is None
            else list(self.beats_chance),
            is_ordinary=self._is_ordinary,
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
        if (times := rows.times()) is None and rows.names is not None:
            times = whole_years(rows.names)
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

        with self._reopened(A, reading) as (matrix, _):
            return pca_ratio(matrix, len(self.objective)) if self._is_of(matrix) else None

    @contextmanager
    def _reopened(
        self, A: Any, reading: dict[str, Any], covariance: bool = False
    ) -> Iterator[tuple[Any, Ints]]:
        """A as a `Matrix`, prepared as the solved data was; and which solved column each is."""
        data, order = self._model().features.open_all(A, reading)
        kept = {name: self.options[name] for name in ("center", "scale", "missing")}
        # A persisted copy is searched by the default method alone.
        method = "auto" if data._persisted else "plain"
        options = Options(method=method, covariance=covariance, **kept).for_columns(data.shape[1])
        with self._session(data, order, options, None, False) as session:
            yield session.matrix(options), order

    def _is_of(self, matrix: Any) -> bool:
        known, total = matrix.columns, self.explained_variance[0] / self.explained_variance_ratio[0]
        own = known.squares.sum() / (known.mass - 1 if known.n_rows else 1)
        # Statistics from a persisted copy are only estimates.
        return bool(np.isclose(own, total, 1e-5 if known.doubt is None else 1e-2, 0))

    @contextmanager
    def _session(
        self, data: Any, order: Ints, options: Options, client: Any, progress: bool | None
    ) -> Iterator[Any]:
        """To go over the solved data again."""
        from .run.runtime import Runtime  # `am24 show` need not wait for the solver

        side = self._side.on(data, order, self.row_names)
        with (
            settled(self.options),
            Runtime.of(client, progress).session(
                data, side, options, "a look at a result"
            ) as session,
        ):
            yield session

    def _model(self) -> Model:
        return self._model_with(self.components)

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
