"""The first read: the column statistics, in the same visit that makes the packed copy."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..core.corrections import RowCorrection
from ..core.moments import Moments, NonFiniteError, Preparation
from ..kernels.blocks import epsilon_of, is_sparse, kernels
from ..kernels.checksums import fingerprint_of
from ..kernels.covariates import with_covariates
from ..kernels.dense_kernels import fits_float32
from ..kernels.packing import Packed
from ..tiles.base import Tiles
from ..tiles.graphs import Keeper, Pass
from ..tiles.layout import Position


@dataclass(frozen=True)
class Survey:
    panels: dict[int, Moments]  # by first column
    narrow: bool  # some tile has a dtype that float32 holds exactly
    epsilon: float  # of the coarsest floats among the tiles
    fingerprint: int

    @property
    def moments(self) -> Moments:
        return Moments.side_by_side([self.panels[j] for j in sorted(self.panels)])


def survey(
    tiles: Tiles,
    how: Preparation,
    rows: RowCorrection | None = None,
    fingerprint: bool = False,
    keepers: dict[Position, list[Keeper]] | None = None,
) -> Survey:
    layout, shared = tiles.layout, (how, rows, fingerprint)
    own = {at: (layout.rows(at), layout.columns(at).start) for at in layout.positions}
    merge, keepers = partial(_merged, how.center), keepers or {}
    return tiles.visit(Pass("column-statistics", _survey_tile, merge, shared, own, keepers=keepers))  # type: ignore[no-any-return]


def _merged(center: bool, parts: list[Survey]) -> Survey:
    panels: dict[int, Moments] = {}
    for j, moments in (item for part in parts for item in part.panels.items()):
        panels[j] = panels[j].merged(moments, center) if j in panels else moments
    return Survey(
        panels,
        any(part.narrow for part in parts),
        max(part.epsilon for part in parts),
        sum(part.fingerprint for part in parts) % 2**64,
    )


def _survey_tile(tile: Any, shared: tuple[Any, ...], own: tuple[slice, int]) -> Survey:
    (how, correction, fingerprint), (span, left) = shared, own
    rows = correction and correction[span]
    with np.errstate(invalid="ignore", over="ignore"):
        moments = kernels(tile).moments(tile, how, rows.weights if rows else None)
        finite = np.isfinite(moments.mean**2 + moments.spread)
    if not finite.all():
        raise NonFiniteError(left + int(finite.argmin()))
    if rows and len(rows.basis):
        moments = with_covariates(tile, moments, rows, how.fill_missing)
    is_dense = not (is_sparse(tile) or isinstance(tile, Packed))
    return Survey(
        {left: moments},
        fits_float32(tile, how.screening) if is_dense else isinstance(tile, Packed),
        epsilon_of(tile),
        fingerprint_of(tile, span.start, left) if fingerprint else 0,
    )
