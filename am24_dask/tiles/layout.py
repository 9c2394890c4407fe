"""Cutting A into tiles: runs of whole chunks, shaped into panels where the chunks allow."""

from dataclasses import dataclass
from math import ceil
from typing import TypeAlias

import numpy as np

from ..core.arrays import Ints

Position: TypeAlias = tuple[int, int]
Cuts: TypeAlias = Ints | range  # where an axis may be cut, from 0 to its length

WIDEST = 2**16  # columns; bounds the starts × columns product that a task holds


@dataclass(frozen=True)
class Layout:
    row_edges: tuple[int, ...]
    column_edges: tuple[int, ...]
    tall: bool  # every tile holds whole rows, and the sweeps go by row panel

    @property
    def shape(self) -> tuple[int, int]:
        return self.row_edges[-1], self.column_edges[-1]

    @property
    def grid(self) -> tuple[int, int]:
        return len(self.row_edges) - 1, len(self.column_edges) - 1

    @property
    def positions(self) -> list[Position]:
        """All tiles, a column panel after another."""
        return [(i, j) for j in range(self.grid[1]) for i in range(self.grid[0])]

    @property
    def chunks(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        return tuple(np.diff(self.row_edges).tolist()), tuple(np.diff(self.column_edges).tolist())

    def rows(self, position: Position) -> slice:
        return slice(*self.row_edges[position[0] : position[0] + 2])

    def columns(self, position: Position) -> slice:
        return slice(*self.column_edges[position[1] : position[1] + 2])

    def tile_shape(self, position: Position) -> tuple[int, int]:
        rows, columns = self.rows(position), self.columns(position)
        return rows.stop - rows.start, columns.stop - columns.start

    def share(self, position: Position) -> float:
        height, width = self.tile_shape(position)
        return height * width / (self.shape[0] * self.shape[1])

    def split(self, columns: Ints) -> dict[Position, Ints]:
        """Ascending columns by the tiles that hold them, counted from each tile's left edge."""
        ends = np.searchsorted(columns, self.column_edges)
        return {
            (i, j): columns[ends[j] : ends[j + 1]] - self.column_edges[j]
            for j in np.flatnonzero(np.diff(ends)).tolist()
            for i in range(self.grid[0])
        }


def plan(
    cuts: tuple[Cuts, Cuts],
    nbytes: int,
    tile_bytes: int,
    lanes: int,
    prefer_tall: bool,
    widest: int,
) -> Layout:
    """Tiles of about ``tile_bytes``, in a number that ``lanes`` threads can share evenly."""
    count = lanes * ceil(nbytes / tile_bytes / lanes)
    n, p = int(cuts[0][-1]), int(cuts[1][-1])
    row_panel, column_panel = _thickest(cuts[0]) / n, _thickest(cuts[1]) / p  # as shares of A
    allowed = max(min(2 * tile_bytes / nbytes, 1.5 / lanes), row_panel * column_panel)
    if row_panel <= allowed and (prefer_tall or column_panel > allowed):
        return Layout(_edges(cuts[0], count), (0, p), tall=True)
    column_edges = _edges(cuts[1], max(count, lanes * ceil(p / widest / lanes)))
    stacked = 1 if column_panel <= allowed else ceil(count / (len(column_edges) - 1))
    return Layout(_edges(cuts[0], stacked), column_edges, tall=False)


def _thickest(cuts: Cuts) -> int:
    return 1 if isinstance(cuts, range) else int(np.diff(cuts).max())


def _edges(cuts: Cuts, count: int) -> tuple[int, ...]:
    """Up to ``count`` pieces, as equal as the cuts allow."""
    ideal = np.linspace(0, cuts[-1], count + 1)
    if not isinstance(cuts, range):
        ideal = np.interp(ideal, cuts, np.arange(len(cuts)))
    return tuple(int(cuts[place]) for place in np.unique(np.rint(ideal).astype(int)))
