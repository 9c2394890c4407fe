"""Charts along the genome. The chromosomes lie end to end, in the order of the file."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..core.arrays import Floats, Ints
from ..io.chromosomes import Chromosomes
from ..io.labels import Names
from ..io.variants import are_variants
from .charts import MUTED, Plot, Series, Ticks, by_sign, printable

_LETTERS = 6  # of a name on the axis


@dataclass(frozen=True)
class Genome:
    names: Names  # of the chromosomes
    starts: Floats
    ends: Floats
    places: Floats  # of the columns

    @classmethod
    def of(cls, facts: pd.DataFrame | None) -> "Genome | None":
        """None if the columns have no positions."""
        if facts is None or not are_variants(facts) or not facts["position"].any():
            return None
        codes, names = pd.factorize(Chromosomes.of(facts).names())
        positions = facts["position"].to_numpy(float).clip(0)
        lengths = pd.Series(positions).groupby(codes).max().to_numpy() + 1
        starts = np.cumsum(lengths) - lengths
        return cls(names, starts, starts + lengths, starts[codes] + positions)

    def chart(
        self,
        title: str,
        columns: Ints,
        y: Floats,
        names: Sequence[str],
        y_label: str,
        size: tuple[int, int],
    ) -> Plot:
        points = Series("points", self.places[columns], y, by_sign(y), size=5, names=names)
        are_several = len(self.names) > 1
        letters = np.clip(np.median([len(name) for name in self.names]), 2, _LETTERS)
        return Plot(
            title=title,
            x_label="chromosome" if are_several else f"position on {printable(self.names[0])}",
            y_label=y_label,
            x_ticks=self._ticks(self.ends[-1] * letters * 11 / size[0]) if are_several else None,
            series=[points, Series("line", [0, self.ends[-1]], [0, 0], MUTED)],
            stripes=list(zip(self.starts[1:200:2], self.ends[1:200:2], strict=True)),
            size=size,
        )

    def _ticks(self, room: float) -> Ticks:
        """Each name needs ``room``. The longest go first, or a short one's would seem theirs."""
        ticks: Ticks = {}
        middles = (self.starts + self.ends) / 2
        for k in np.argsort(self.starts - self.ends, kind="stable"):
            if all(abs(middles[k] - other) >= room for other in ticks):
                ticks[float(middles[k])] = _short(self.names[k])
        return dict(sorted(ticks.items()))


def _short(name: str) -> str:
    """Scaffolds differ only at the end of their names."""
    return printable(name if len(name) <= _LETTERS else f"…{name[1 - _LETTERS :]}")
