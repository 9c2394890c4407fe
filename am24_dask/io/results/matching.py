"""Opening new data as the solved data was opened, and finding the solved columns in it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Ints
from ...support.notices import notice, notices_to
from ..dataset import Dataset
from ..grids import Grid
from ..labels import Names, as_names
from ..opening import open_source
from ..options import ReadOptions
from ..preparing.adjust import without

# These hold for any data of the same kind. The others may have been done to the new data already.
_LASTING = "key", "sample_dim", "missing_value"


@dataclass(frozen=True)
class Features:
    """The columns that were solved, and how they were read."""

    count: int
    names: Names | None
    labels: pd.Index | None
    grid: Grid | None
    reading: tuple[dict[str, Any], ...]  # the options of each call of `open_matrix`
    normalize_rows: bool
    weight_name: tuple[str, ...]
    covariate_names: tuple[str, ...]

    def open(self, source: Any, used: Ints, told: dict[str, Any]) -> tuple[Dataset, Ints]:
        """The data, and where in it the columns ``used`` are. What is ``told`` comes first."""
        ReadOptions.of("transform", told)
        errors: list[Exception] = []
        for steps in self._ways(source, told):
            notices: list[str] = []
            try:
                with notices_to(notices.append):
                    data = reduce(open_source, steps, source)
                columns = self._locate(used, data)
            except (ValueError, OSError) as error:
                errors.append(error)
                continue
            for message in notices:
                notice(message)
            return data, columns
        raise errors[0]

    def open_all(self, source: Any, told: dict[str, Any]) -> tuple[Dataset, Ints]:
        """The solved columns and no others, and which of them each is."""
        data, places = self.open(source, np.arange(self.count), told)
        return without(data, np.setdiff1d(np.arange(data.shape[1]), places)), np.argsort(places)

    def _ways(self, source: Any, told: dict[str, Any]) -> Iterator[list[ReadOptions]]:
        last = {"normalize_rows": told.get("normalize_rows", self.normalize_rows)}
        remembered = [
            {name: value for name, value in step.items() if name not in told | last}
            for step in (() if isinstance(source, Dataset) else self.reading)
        ] or [{}]
        lasting = {name: step[name] for step in remembered for name in _LASTING if name in step}
        told = {name: value for name, value in told.items() if name not in last}
        for first, *later in [remembered, [lasting]][: 1 + (remembered != [lasting])]:
            own: dict[str, Any] = {
                "is_remembered": "key" not in told,
                "annotations": self.weight_name + self.covariate_names,
            }
            rest = [ReadOptions(**step) for step in (*later, last)]
            # A column with no value in a few new rows is a gap to fill, and not one to leave out.
            for keep_empty in (True, False):
                yield [ReadOptions(**first | told | own, keep_empty=keep_empty), *rest]

    def _locate(self, used: Ints, data: Dataset) -> Ints:
        grid, theirs = self.grid, data._grid
        if grid and theirs and set(grid.axes) == set(theirs.axes):
            return self._found(used, theirs.find(grid, used))
        known, names = self._comparable(data)
        if known is None or names is None or np.array_equal(known, names):
            if grid and data.shape[1] == np.prod(grid.shape) != self.count:  # with its land
                return grid.cells[used]
            if data.shape[1] != self.count:
                raise ValueError(
                    f"the data has {data.shape[1]} columns, but the components have "
                    f"{self.count}; give data with the columns that were solved"
                )
            return used
        columns = pd.Index(names).get_indexer_for(known[used])
        if len(columns) != len(used) or len(set(known[used])) != len(used):
            raise ValueError("the columns cannot be matched, because names repeat; rename them")
        return self._found(used, columns)

    def _comparable(self, data: Dataset) -> tuple[Names | None, Names | None]:
        """The numbers 0, 1, 2 of a frame's columns are labels too, beside other whole numbers."""
        known, names = self.names, data.feature_names
        theirs: Any = data._feature_labels
        if _are_whole(theirs) and known is None:
            own = np.arange(self.count)
            if self.labels is not None or np.array_equal(np.sort(theirs), own):
                return as_names(own), as_names(theirs)
        if _are_whole(theirs) and _are_whole(self.labels) and names is None:
            return known, as_names(theirs)
        return known, names

    def _found(self, used: Ints, columns: Ints) -> Ints:
        if (columns < 0).any():
            absent = used[columns.argmin()]
            raise ValueError(
                f"the data has no column {absent if self.names is None else self.names[absent]!r}, "
                "which a component uses; give data with the columns that were solved"
            )
        return columns


def _are_whole(labels: Any) -> bool:
    return labels is not None and labels.dtype.kind in "iu"
