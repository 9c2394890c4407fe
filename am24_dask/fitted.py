"""What a result and a panel both know of the data that they were fitted to."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .core.arrays import Floats, Ints
from .io.alignment.columns import Identities
from .io.grids import AnyGrid
from .io.labels import Names, PackedNames, as_index, unpacked
from .io.provenance import Provenance
from .io.results.matching import Features
from .io.results.scores import Model
from .io.side_data import SideData
from .search.options import column_names


class _UnpackedOnDemand:
    """A field that may be given packed names, and that always gives an array."""

    def __get__(self, fitted: Any, owner: Any = None) -> Names | None:
        return None if fitted is None else unpacked(fitted._names)

    def __set__(self, fitted: Any, names: Names | PackedNames | None) -> None:
        vars(fitted)["feature_names"] = names  # where pickles have them


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fitted:
    passes: float
    """The reads of A at its source. A part counts as its share, and the packed copy as none."""
    seconds: float
    """The time that the fit took."""
    mean: Floats
    """Subtracted from each column; zeros without centring."""
    scale: Floats
    """What each column was then divided by."""
    feature_names: _UnpackedOnDemand = _UnpackedOnDemand()
    """The names of the columns as text, or None if they have none."""
    row_names: Names | None
    """The names of the rows as text, or None if they have none."""
    options: dict[str, Any]
    """The options of the fit, with the seed that was used."""
    version: str
    """Of the package that made it."""
    _fill: Floats | None = None
    _grid: AnyGrid | None = None
    _inputs: tuple[str, ...] = ()  # never to be overwritten
    _reading: tuple[dict[str, Any], ...] = ()
    _side: SideData = SideData()  # noqa: RUF009 (it is frozen)
    _feature_labels: pd.Index | None = None
    _row_labels: pd.Index | None = None
    _column_facts: pd.DataFrame | None = None
    _provenance: Provenance = Provenance()  # noqa: RUF009

    @property
    def feature_labels(self) -> pd.Index:
        """The columns' labels in their own type; ``feature_names`` has them as text."""
        return as_index(self._feature_labels, self.feature_names, len(self.mean))

    @property
    def row_labels(self) -> pd.Index | None:
        """The rows' labels in their own type, such as times. None if they have none."""
        return None if self.row_names is None else as_index(self._row_labels, self.row_names, 0)

    @property
    def _names(self) -> Names | PackedNames | None:
        return vars(self)["feature_names"]  # type: ignore[no-any-return]

    def _with_facts(self, table: pd.DataFrame) -> pd.DataFrame:
        """Followed by what the source knows of each column in the table's ``index``."""
        index: Ints = table["index"].to_numpy()
        facts = [] if self._column_facts is None else [self._column_facts.iloc[index]]
        if self._grid and "latitude" in (places := self._grid.coordinates()):
            facts.append(places.iloc[index])
        for more in facts:
            renamed = {name: f"{name}_in_source" for name in more if name in table}
            table = table.join(more.reset_index(drop=True).rename(columns=renamed))
        return table

    def _model_with(self, coefficients: Any) -> Model:
        """To apply the rows of a CSR matrix to new data, prepared as the fitted data was."""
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
            coefficients, self.mean, scale, self._fill, features, self._side, self.row_names
        )

    def _column_names(self, option: str) -> tuple[str, ...]:
        return () if self.options.get(option) == "given" else column_names(self.options.get(option))
