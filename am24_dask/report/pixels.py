"""Where the cells of a grid fall among the pixels of its map."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.arrays import Floats, Ints

_PIXELS = 512
_GAP = 3  # times the steps near it, above which a step is taken to have cells missing


class PixelAxis(NamedTuple):
    order: Ints  # that sorts the coordinates
    pixels: Ints  # of each coordinate
    edges: Floats
    ranks: Floats  # each pixel's place among the sorted coordinates; a fraction, in a gap

    @classmethod
    def of(cls, coordinates: Floats, is_vertical: bool) -> "PixelAxis":
        """Levels are often far from evenly spaced, so no gaps are sought among them."""
        order, cells_each = np.argsort(coordinates, kind="stable"), -(-len(coordinates) // _PIXELS)
        n_empty = 2 * cells_each  # a whole pixel is among them
        empty = np.zeros(0) if is_vertical else _empty_cells(coordinates[order], n_empty)
        centres = np.r_[coordinates, empty]
        ranks = np.r_[np.argsort(order), np.interp(empty, coordinates[order], range(len(order)))]
        merged = np.argsort(centres, kind="stable")
        pixels = np.argsort(merged)[: len(order)] // cells_each
        return cls(order, pixels, _edges(centres[merged], cells_each), ranks[merged][::cells_each])


def degrees_at(degrees: Floats, up: PixelAxis, across: PixelAxis) -> Floats:
    """The cells' latitudes or longitudes at the pixels, with no jump at the date line."""
    rows, columns = (
        np.union1d(np.floor(axis.ranks), np.ceil(axis.ranks)).astype(int) for axis in (up, across)
    )
    known = pd.DataFrame(degrees[np.ix_(up.order[rows], across.order[columns])])
    # Ocean models may have no coordinates over land, and each pixel needs a place.
    found = np.unwrap(known.ffill(axis=1).bfill(axis=1).ffill().bfill().to_numpy(), period=360)
    found = np.apply_along_axis(partial(np.interp, up.ranks, rows), 0, found)
    return np.apply_along_axis(partial(np.interp, across.ranks, columns), 1, found)


def _empty_cells(centres: Floats, count: int) -> Floats:
    """So many at each side of a gap, or the cells beside it would be stretched across it."""
    steps = np.diff(centres)
    if not steps.any():
        return np.zeros(0)
    padded = np.pad(steps, 2, constant_values=(usual := np.median(steps[steps > 0])))
    near = np.lib.stride_tricks.sliding_window_view(np.where(padded > 0, padded, usual), 5)
    # The second largest of four allows for another gap, and for a change of resolution.
    beside = np.sort(near[:, [0, 1, 3, 4]])[:, 2]
    gaps = np.flatnonzero(steps > _GAP * beside)
    offsets = np.outer(1 + np.arange(count), np.minimum(beside, steps / (2 * count + 1))[gaps])
    return np.r_[centres[gaps] + offsets, centres[gaps + 1] - offsets].ravel()  # type: ignore[no-any-return]


def _edges(centres: Floats, cells_each: int) -> Floats:
    steps = np.diff(centres) if len(centres) > 1 else np.ones(1)
    edges = np.r_[centres - np.r_[steps[0], steps][: len(centres)] / 2, centres[-1] + steps[-1] / 2]
    return np.r_[edges[:-1:cells_each], edges[-1]]  # type: ignore[no-any-return]
