"""What `panel` returns."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .core.arrays import Floats, Ints
from .fitted import Fitted
from .io.alignment.columns import Identities
from .io.dataset import row_index
from .io.labels import Names, as_names, names_at, score_names, unpacked
from .io.panel_inputs import Encoding
from .io.results.labelled import as_returned, is_xarray, points, scores_as_xarray
from .io.results.panel_files import write_list, write_panel
from .io.results.result_files import write_csv
from .io.results.scores import Model, scores
from .report.charts import draw
from .report.panels import PanelSummary, panel_chart, panel_html, panel_text
from .support.files import PathLike, check_output, notice_other_format
from .support.importing import dask
from .support.notices import notice

_LISTS = ".txt", ".snplist", ".list"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Panel(Fitted):
    """A few columns from which a regression rebuilds a target.

    Made by `panel` and `load`; the constructor is not public.

    Examples
    --------
    >>> len(am.panel(wine, 4, scale=True).columns)
    4
    """

    columns: Ints
    """The numbers of the columns: those that were kept first, and then in their order of use."""
    shrinkage: float
    """From 0 to 1: how far the columns' correlations were drawn to what the target explains."""
    ridge: float
    """The ridge of the regression, as a share of each column's variance."""
    _ranks: Ints  # of each column's site, from 0
    _sites: Names | None  # the label of each site of the panel
    _fitted: Floats  # the share that is rebuilt after each site
    _held_out: Floats
    _target: str  # "all", "components" or "given"
    _slopes: Floats  # target × columns, for columns that are centred and scaled
    _intercepts: Floats
    _encoding: Encoding | None  # of a target that was given
    _loadings: Floats | None  # of the components that stand for all of A

    def to_frame(self) -> pd.DataFrame:
        """A row for each column: index, name, its site if there are sites, and two shares.

        ``fitted`` is the share of the target that the columns so far rebuild on the rows that chose
        them. ``held_out`` is what so many, chosen in the same way, rebuild on other rows. What the
        source knows of each column follows, as in `Result.to_frame`.

        Examples
        --------
        >>> list(am.panel(wine, 4, scale=True).to_frame())
        ['index', 'name', 'fitted', 'held_out']
        """
        table = {"index": self.columns, "name": names_at(self._names, self.columns)}
        table |= {} if self._sites is None else {"site": self._sites[self._ranks]}
        shares = {"fitted": self._fitted[self._ranks], "held_out": self._held_out[self._ranks]}
        return self._with_facts(pd.DataFrame(table | shares))

    def predict(self, B: Any, *, covariates: Any = None, **reading: Any) -> Any:
        """The target for new rows, from data that needs to have only the panel's columns.

        B is read and matched as by `Result.transform`. An array with just the panel's columns must
        have them in the order of ``columns``. Data with row names gives pandas objects. A target of
        labels gives the most fitting label. All of A gives every column, in the units of the
        prepared data and without the effects of covariates, and a field if B is one.

        Examples
        --------
        >>> chosen = am.panel(wine, 4, target=cultivar, scale=True)
        >>> chosen.predict(wine.iloc[:, chosen.columns]).shape
        (178,)
        """
        told = reading | {"covariates": covariates}
        data, values, is_single = scores(self._model_for(B, self._outputs()), B, told, None)
        values = values + np.pad(self._intercepts, (0, values.shape[1] - len(self._intercepts)))
        index = None if data.row_names is None else row_index(data)
        if self._encoding:
            table = self._encoding.decoded(dask.compute(values)[0], index)
            found = table.iloc[:, 0] if self._encoding.is_single else table
            found = found.to_numpy() if index is None else found
            return np.asarray(found)[0] if is_single else found
        if self._loadings is None:
            return as_returned(B, data, values, is_single, False)
        is_field = is_xarray(B) and not is_single
        is_named = index is not None and not (is_single or dask.is_dask_collection(B))
        if is_field:
            values = scores_as_xarray(values, data, B)
        elif is_named:
            values = pd.DataFrame(dask.compute(values)[0], index)
        elif not dask.is_dask_collection(B):
            values = dask.compute(values)[0][0 if is_single else slice(None)]
        model = self._model_with(self._sparse(self._slopes))
        found = points(model, values, is_field or is_named, self._steps(model))
        is_stacked = hasattr(B, "data_vars") and "variable" in getattr(found, "dims", ())
        return found.to_dataset("variable") if is_stacked else found

    def plot(self, shape: Any = None, *, backend: str = "bokeh") -> Any:
        """A figure of the share against the panel's size, and of where its columns are.

        Those are drawn on the map, along the genome, or on an image of this ``shape``, a height and
        a width. Other columns are named. ``backend`` is ``"bokeh"`` or ``"matplotlib"``.

        Examples
        --------
        >>> figure = am.panel(wine, 4, scale=True).plot()
        """
        return draw(panel_chart(self._summary(), shape), backend)

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Write a file that `load` reads.

        A name that ends in ``.csv`` gets the table. One that ends in ``.txt``, ``.list`` or
        ``.snplist`` gets a name on each line, for ``include=`` and ``plink --extract``.

        Examples
        --------
        >>> am.panel(wine, 4, scale=True).save("panel.txt")
        """
        target = check_output(path, force, self._inputs)
        if target.suffix.lower() in (".csv", ".tsv"):
            write_csv(target, [self.to_frame()])
        elif target.suffix.lower() in _LISTS:
            write_list(target, self.columns, unpacked(self._names))
        else:
            notice_other_format(target, "a panel for am.load")
            write_panel(target, {field.name: getattr(self, field.name) for field in fields(self)})

    def _predicted_table(self, B: Any, reading: dict[str, Any]) -> pd.DataFrame:
        """With a header, and with the rows' names if they have any."""
        found = self.predict(B, **reading)
        if self._encoding:
            names: Any = self._encoding.names
        elif self._loadings is None:
            names = score_names(len(self._slopes))
        else:
            names = names_at(self.feature_names, np.arange(len(self.mean)))
        table = pd.DataFrame(found).set_axis(names, axis=1)
        if isinstance(found, pd.Series | pd.DataFrame):
            table.insert(0, "name", as_names(table.index), allow_duplicates=True)
        return table

    def __repr__(self) -> str:
        return panel_text(self._summary())

    def _repr_html_(self) -> str:
        return panel_html(self._summary())

    def _summary(self) -> PanelSummary:
        return PanelSummary(
            table=self.to_frame(),
            ranks=self._ranks,
            n_columns=len(self.mean),
            target=self._target_in_words(),
            passes=self.passes,
            seconds=self.seconds,
            grid=self._grid,
            column_facts=self._column_facts,
        )

    def _target_in_words(self) -> str:
        if encoding := self._encoding:
            (name, *others), levels = encoding.names, encoding.levels[0]
            if others:
                return f"the {len(encoding.names):,} columns of the target"
            return repr(name) if levels is None else f"the {len(levels)} labels of {name!r}"
        if self._target == "all":
            return "all columns"
        count = len(self._slopes)
        return f"{count} ordinary component{'s' * (count > 1)}"

    def _outputs(self) -> Floats:
        """The slopes. For all of A, the panel's own columns follow, since those are known."""
        own = np.eye(len(self.columns))
        return self._slopes if self._loadings is None else np.vstack([self._slopes, own])

    def _steps(self, model: Model) -> Floats:
        """What a unit of each of the `_outputs` adds to each column."""
        assert self._loadings is not None
        steps = np.pad(self._loadings, ((0, len(self.columns)), (0, 0)))
        steps[:, self.columns] = np.eye(len(steps), len(self.columns), -len(self._loadings))
        return steps * np.where(np.isfinite(model.scale), model.scale, 0)

    def _sparse(self, rows: Floats) -> Any:
        """Over all columns. Zeros are stored too, so that each of the panel's is asked for."""
        edges = len(self.columns) * np.arange(len(rows) + 1)
        stored = rows.ravel(), np.tile(self.columns, len(rows)), edges
        return sparse.csr_array(stored, (len(rows), len(self.mean)))

    def _model_for(self, B: Any, rows: Floats) -> Model:
        model = self._model_with(self._sparse(rows))
        others = self._column_names("target") + self._column_names("folds")
        features = replace(model.features, other_names=model.features.other_names + others)
        is_bare = isinstance(B, np.ndarray | list) or sparse.issparse(B) or hasattr(B, "numblocks")
        if (
            not is_bare
            or np.shape(B)[-1] != len(self.columns)
            or len(self.mean) == len(self.columns)
        ):
            return replace(model, features=features)
        own, unnamed = self.columns, Identities(len(self.columns), None, None, None, None)
        if isinstance(B, np.ndarray) and B.ndim == 2:
            self._notice_other_order(B)
        effects = model.side.column_effects
        effects = None if effects is None else effects[:, np.sort(own).searchsorted(own)]
        return replace(
            model,
            components=self._sparse(rows)[:, own],
            side=replace(model.side, column_effects=effects),
            mean=model.mean[own],
            scale=model.scale[own],
            fill=None if model.fill is None else model.fill[own],
            features=replace(features, columns=unnamed, reading=()),
        )

    def _notice_other_order(self, B: Any) -> None:
        """A mask, as scikit-learn's selectors have, leaves the columns in the data's order."""
        means = np.ma.masked_invalid(np.asarray(B, float)).mean(axis=0)
        as_asked, ascending = (
            np.abs(means - self.mean[order]).sum()
            for order in (self.columns, np.sort(self.columns))
        )
        spreads = np.ma.masked_invalid(np.asarray(B, float)).std(axis=0)
        is_far = (
            len(B) > 10 and (np.abs(means - self.mean[self.columns]) > 10 * spreads).mean() > 0.5
        )
        if ascending < as_asked / 2 or is_far:
            notice(
                "the columns are taken to be in the order of panel.columns, but their means do "
                "not fit that; give them in that order, with their names, or all of B"
            )
