"""What was done to a matrix on its way in, and what its source said of its numbers.

New data goes through the same steps, and must agree with those statements.
"""

import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.arrays import Flags, Ints


@dataclass(frozen=True, eq=False)
class Provenance:
    normalize_total: float | None = None
    log1p: bool = False
    rows: Flags | None = None  # which of the source's were kept
    columns: Flags | None = None
    excluded: Any = None  # the names of the columns that had no part in the rows' totals
    # What the source said of its numbers:
    stated_log_base: float | None = None
    units: Any = None  # a row for each variable: its name, and its units
    quantity: Any = None  # of a single variable: rows such as its standard_name, and its level
    stamps: str | None = None  # "end" if each time is the end of its period, and "other" if not

    def choosing(self, side: str, kept: Ints, length: int) -> "Provenance":
        earlier = getattr(self, side)
        is_same_source = earlier is not None and np.count_nonzero(earlier) == length
        mask = np.zeros(len(earlier) if is_same_source else length, bool)
        mask[np.flatnonzero(earlier)[kept] if is_same_source else kept] = True
        return replace(self, **{side: mask})  # type: ignore[arg-type]

    def fingerprint(self) -> tuple[int, ...]:
        return tuple(zlib.crc32(mask) for mask in (self.rows, self.columns) if mask is not None)  # type: ignore[arg-type]

    def to_arrays(self) -> dict[str, Any]:
        values = {name: value for name, value in vars(self).items() if value is not None}
        return {f"provenance.{name}": np.asarray(v) for name, v in values.items() if v is not False}

    @classmethod
    def from_arrays(cls, arrays: Any) -> "Provenance":
        own = {
            key.partition(".")[2]: value
            for key, value in arrays.items()
            if key.startswith("provenance.")
        }
        return cls(**{name: value if value.ndim else value.item() for name, value in own.items()})
