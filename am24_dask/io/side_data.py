"""Weights and covariates, as users give them: checked, and matched to the data by label."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Floats, Ints
from ..core.corrections import Corrections
from ..search.options import Options, column_names
from ..support.notices import notice
from .alignment.forms import is_file
from .alignment.names import folded
from .alignment.sides import Side
from .dataset import Dataset
from .grids import Grid
from .labels import Names, as_names
from .options import listing
from .readers.frames import with_decimals_as_floats
from .readers.side_files import SideFile, read_side_file
from .times import as_times, nanoseconds

_LABEL_LIKE = re.compile("batch|site|plate|lane|group|donor|run|month|season|_id$", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class SideData:
    sample_weight: Floats | None = None
    feature_weight: Floats | None = None
    covariates: pd.DataFrame | None = None  # each column holds floats, or labels as text
    effects: Floats | None = None  # once solved: of each encoded covariate on each score
    column_effects: Floats | None = None  # and, if there may be gaps, on each column that is used

    @classmethod
    def of(cls, data: Dataset, options: Options) -> "SideData":
        rows, columns, covariates = (
            options.sample_weight,
            options.feature_weight,
            options.covariates,
        )
        side = cls(
            None if rows is None else _sample_weight(rows, data),
            None if columns is None else _feature_weight(columns, data),
            None if covariates is None else covariate_table(covariates, data),
        )
        if side.covariates is not None:
            _check_room(side)
        return side

    @cached_property
    def corrections(self) -> Corrections:
        design = None if self.covariates is None else self._encoded(self.covariates)
        return Corrections(self.sample_weight, self.feature_weight, design)

    @property
    def leaves_rows_out(self) -> bool:
        return self.sample_weight is not None and not self.sample_weight.all()

    def on(self, data: Dataset, columns: Ints, row_names: Names | None) -> "SideData":
        """For the solved data, opened again with its ``columns`` in another order."""
        for known in (self.sample_weight, self.covariates):
            is_reordered = (
                row_names is not None
                and data.row_names is not None
                and not np.array_equal(row_names, data.row_names)
            )
            if known is not None and (len(known) != data.shape[0] or is_reordered):
                raise ValueError(
                    "the weights and covariates are of the solved rows; give those rows, in their "
                    "order"
                )
        is_told_apart = row_names is None or pd.Index(row_names).is_unique
        if not is_told_apart and (self.sample_weight is not None or self.covariates is not None):
            notice("the rows' labels repeat, so they are taken to be in the order that was solved")
        return replace(
            self,
            feature_weight=None if self.feature_weight is None else self.feature_weight[columns],
        )

    def explained_scores(self, covariates: pd.DataFrame) -> Floats:
        """The part of the scores that these covariates of new rows account for."""
        assert self.effects is not None
        return self.centred(covariates) @ self.effects

    def centred(self, covariates: pd.DataFrame) -> Floats:
        """Those of new rows, encoded, less the mean of the solved ones."""
        assert self.covariates is not None
        mean = np.average(self._encoded(self.covariates), 0, self.sample_weight)
        return self._encoded(covariates) - mean  # type: ignore[no-any-return]

    def _encoded(self, table: pd.DataFrame) -> Floats:
        """A column for each number, and one for each label that the solved rows have."""
        known, parts = self.covariates, []
        assert known is not None
        if set(known) <= set(table):
            table = table[list(known)]
        are_named = not any(name.isdigit() for name in (*known, *table))
        is_other = are_named and set(known) != set(table)
        if is_other and known.shape[1] == table.shape[1] == 1:
            notice(f"{listing(table)} is taken for the covariate {listing(known)}")
            is_other = False
        if table.shape[1] != known.shape[1] or is_other:
            raise ValueError(f"give the covariates that were solved with: {listing(known)}")
        for (name, own), (_, new) in zip(known.items(), table.items(), strict=True):
            if own.dtype.kind == "f":
                if pd.to_numeric(new, errors="coerce").isna().any():
                    raise ValueError(f"the covariate {name!r} was solved as a number; give numbers")
                parts.append(new.to_numpy(np.float64)[:, None])
                continue
            levels = pd.Index(own.unique())
            codes = levels.get_indexer(_as_text(new))
            if (codes < 0).any():
                raise ValueError(
                    f"the covariate {name!r} has the label {new.iloc[codes.argmin()]!r}, which no "
                    "solved row had, so its effect is unknown; solve with such rows too"
                )
            parts.append((codes[:, None] == np.arange(len(levels))) * 1.0)
        return np.hstack(parts)


def covariate_table(given: Any, data: Dataset) -> pd.DataFrame:
    rows = Side.rows_of(data)
    given = names[0] if (names := column_names(given)) and is_file(names[0]) else given
    if names and not is_file(given):
        table = rows.named(names, "covariates")
    elif isinstance(table := rows.aligned(given, "covariates"), pd.Series):
        table = _whole_numbers_as_labels(table).to_frame()
    columns = {str(name): _covariate(str(name), column) for name, column in table.items()}
    if len(columns) < max(1, table.shape[1]):
        raise ValueError("covariates must have at least one column, and no name twice")
    return pd.DataFrame(columns)


def _whole_numbers_as_labels(values: pd.Series) -> pd.Series:
    """Given alone, they are taken for a batch's number. Codes such as 0, 1, 2 leave no doubt."""
    if values.dtype.kind not in "iu":
        return values
    count = values.nunique()
    are_codes = values.name is None and values.min() in (0, 1) and np.ptp(values) < count
    if count > 2 and not are_codes:
        notice(
            f"the covariate{'' if values.name is None else f' {values.name!r}'} is taken as "
            f"{count} labels, each with an effect of its own. If it is a quantity, give it as "
            'floats; .astype("category") says that it is not'
        )
    return values.astype("category")


def _covariate(name: str, column: pd.Series) -> Any:
    column = with_decimals_as_floats(column.infer_objects())
    is_number = pd.api.types.is_numeric_dtype(column.dtype)
    if column.isna().any() or (is_number and not np.isfinite(column.to_numpy(float)).all()):
        raise ValueError(
            f"the covariate {name!r} has gaps or infinities; fill them, or leave those rows out"
        )
    is_time = column.dtype.kind == "M" or hasattr(column.iloc[0], "calendar") or name == "time"
    if is_time and (times := as_times(column)) is not None:
        return nanoseconds(times)
    if column.dtype.kind == "m":
        return column.astype("int64").to_numpy(np.float64)
    if is_number:
        _notice_possible_labels(name, column)
        return column.to_numpy(np.float64)
    labels = _as_text(column)
    kinds = pd.Index(pd.unique(labels))
    if len(alike := kinds[kinds.map(folded).duplicated(keep=False)]):
        notice(
            f"the covariate {name!r} has labels that differ only by case, spaces or Unicode form, "
            f"and that are taken as different: {listing(alike)}; spell them alike if they are one"
        )
    return labels


def _notice_possible_labels(name: str, column: pd.Series) -> None:
    count = column.nunique()
    repeats = column.dtype.kind in "iu" and count <= len(column) / 2
    if count > 2 and (repeats or (_LABEL_LIKE.search(name) and (column % 1 == 0).all())):
        notice(
            f"the covariate {name!r} is taken as a number, with one slope. If its {count} values "
            'label groups of rows, make it text or .astype("category")'
        )


def _as_text(labels: pd.Series) -> Names:
    labels = labels if pd.api.types.is_hashable(labels.iloc[0]) else labels.astype(str)
    codes, levels = pd.factorize(labels)
    whole = (int(v) if isinstance(v, float) and v.is_integer() else v for v in levels)
    return as_names(whole)[codes]  # type: ignore[no-any-return]


def _check_room(side: SideData) -> None:
    table, weights = side.covariates, side.sample_weight
    assert table is not None
    n = len(table) if weights is None else np.count_nonzero(weights)
    for name, column in table.items():
        if column.dtype.kind != "f" and (count := column.nunique()) > min(max(2, n / 2), 2000):
            raise ValueError(
                f"the covariate {name!r} has {count:,} labels for {n:,} rows, which would leave "
                "little; if it is a quantity, give it as floats"
            )


def row_weights(given: Any, data: Dataset) -> Floats:
    return _checked(Side.rows_of(data).one_for_each(given, "sample_weight"), "sample_weight", "row")


def _sample_weight(given: Any, data: Dataset) -> Floats:
    weights = row_weights(given, data)
    # Shares that were rounded, or held in float32, add up to 1 only nearly.
    if weights.sum() < 1.5:
        raise ValueError(
            f"sample_weight counts rows, and a variance needs more than 1 sample, but it adds up "
            f"to {weights.sum():.3g}; scale it to add up to the number of rows"
        )
    if 10 * weights.sum() < np.count_nonzero(weights):
        notice(
            f"sample_weight counts rows, and adds up to only {weights.sum():.3g}, so variances "
            f"are divided by {weights.sum() - 1:.3g}; scale it to add up to the number of rows"
        )
    return weights


def _feature_weight(given: Any, data: Dataset) -> Floats:
    grid = data._grid
    if isinstance(given, str) and given == "coslat":
        degrees = grid.coordinates().get("latitude") if grid else None
        if degrees is None or not (degrees.abs() <= 90.001).all():
            raise ValueError(
                '"coslat" needs a grid with a coordinate of latitudes in degrees, such as "lat"; '
                "or give a weight for each column"
            )
        cosine = np.cos(np.radians(degrees.to_numpy()))
        given = np.sqrt(cosine * (cosine > 1e-12))
    elif isinstance(given, str) and not is_file(given) and data._column_facts is None:
        raise ValueError(f'feature_weight is "coslat" or a weight for each column, not {given!r}')
    given = read_side_file(Path(given)) if is_file(given) else given
    field = given.content if isinstance(given, SideFile) else given
    if isinstance(grid, Grid) and hasattr(field, "data_vars"):
        if len(field) != 1:
            raise ValueError(f"feature_weight has the variables {listing(field)}; give one of them")
        (field,) = field.values()
    is_map = grid and hasattr(field, "dims")
    if grid and is_map and (hasattr(field, "data_vars") or len(grid.dims_of(field)) == field.ndim):
        given = grid.values_at_cells(field, "feature_weight")
    values = Side.columns_of(data).one_for_each(given, "feature_weight")
    return _checked(values, "feature_weight", "column")


def _checked(values: pd.Series, name: str, side: str) -> Floats:
    try:
        weights = values.to_numpy(np.float64, copy=True, na_value=np.nan)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold numbers, not {values.iloc[0]!r}") from None
    if (bad := ~(np.isfinite(weights) & (weights >= 0))).any():
        raise ValueError(
            f"{name} must be finite and not negative, but is {weights[bad][0]} for {side} "
            f"{bad.argmax()}; a weight of 0 leaves a {side} out"
        )
    if not weights.any():
        raise ValueError(f"{name} is zero for every {side}; at least one weight must be positive")
    return weights  # type: ignore[no-any-return]


def fold_labels(folds: Any, data: Dataset) -> Any:
    """Their number as it is, or else a number for each row."""
    if folds is None or isinstance(folds, Real):
        return folds
    labels = Side.rows_of(data).one_for_each(folds, "folds")
    if labels.isna().any():
        raise ValueError(f"folds has no label for row {labels.isna().argmax()}; give each row one")
    return pd.factorize(labels.astype(str) if labels.dtype == object else labels, sort=True)[0]
