"""Groups of columns that are chosen together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Floats, Ints

NONE = -1  # pads a site that has fewer columns than another


@dataclass(frozen=True)
class Sites:
    of_column: Ints  # numbered from 0

    @cached_property
    def sizes(self) -> Ints:
        return np.bincount(self.of_column)

    def __len__(self) -> int:
        return len(self.sizes)

    def members(self, sites: Ints) -> Ints:
        """A row of columns for each, as long as the largest of them all."""
        order, firsts = self._sorted
        places = np.arange(self.sizes.max())
        is_member = places < self.sizes[sites, None]
        return np.where(is_member, order[(firsts[sites, None] + places) * is_member], NONE)

    def columns(self, sites: Ints) -> Ints:
        members = self.members(sites).ravel()
        return members[members != NONE]

    def sums(self, values: Floats) -> Floats:
        return np.bincount(self.of_column, values).astype(np.float64, copy=False)

    @cached_property
    def _sorted(self) -> tuple[Ints, Ints]:
        return np.argsort(self.of_column, kind="stable"), np.cumsum(self.sizes) - self.sizes
