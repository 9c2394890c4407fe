"""What the tables and pictures show of a result."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Flags, Floats, Ints
from ..io.grids import AnyGrid


@dataclass(frozen=True)
class Summary:
    """Unless noted, an array has an entry for each component."""

    formulation: str
    components: Any  # CSR, components × columns
    loadings: (
        pd.DataFrame
    )  # component, index, name, loading; the largest first, and not all of many
    objective: Floats
    upper_bound: Floats
    gamma: Floats | None
    variance_ratio: Floats
    reconstructed_ratio: Floats | None
    pca_ratio: Floats | None  # of ordinary PCA, where it is known
    converged: Flags
    n_agreeing: Ints
    proved: Flags
    missable: Floats  # a better group could hide below this correlation; NaN if none could
    beats_chance: list[bool | None]
    is_ordinary: bool
    fitted_together: bool
    starts: pd.DataFrame
    history: pd.DataFrame
    passes: float
    seconds: float
    grid: AnyGrid | None
    column_facts: pd.DataFrame | None
    findings: tuple[str, ...]
    settings: dict[str, Any]

    @property
    def sizes(self) -> Ints:
        """The number of each one's columns."""
        return np.diff(self.components.indptr)

    def checked(self, component: int) -> int:
        if component not in range(count := len(self.objective)):
            raise ValueError(f"component must be from 0 to {count - 1}, not {component}")
        return component
