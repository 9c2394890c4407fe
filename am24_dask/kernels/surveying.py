"""What the first read learns of one tile, and how that is merged."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..core.moments import Moments, NonFiniteError, Preparation
from ..core.variances import Variance
from .blocks import epsilon_of, is_sparse, kernels
from .checksums import fingerprint_of
from .covariates import with_covariates
from .dense_kernels import fits_float32
from .gaps import effects_around, gaps_of
from .packed_on_device import PackedOnDevice
from .packing import Packed
from .preparing import expm1

_LARGEST_COUNT = 1e9


@dataclass(frozen=True)
class Survey:
    panels: dict[int, Moments]  # by first column
    narrow: bool  # some tile has a dtype that float32 holds exactly
    epsilon: float  # of the coarsest floats among the tiles
    fingerprint: int
    unlogged: dict[int, Moments] = field(default_factory=dict)
    # With covariates, by a tile's first column and row: `gaps_of` it; or, if it has whole columns,
    # only `effects_around` those. A tile without gaps has no entry.
    gaps: dict[tuple[int, int], Any] = field(default_factory=dict)

    @property
    def moments(self) -> Moments:
        return Moments.side_by_side([self.panels[j] for j in sorted(self.panels)])

    @property
    def unlogged_moments(self) -> Moments:
        return replace(self, panels=self.unlogged).moments


def merged(center: bool, parts: list[Survey]) -> Survey:
    def by_panel(each: list[dict[int, Moments]]) -> dict[int, Moments]:
        panels: dict[int, Moments] = {}
        for j, moments in (item for some in each for item in some.items()):
            panels[j] = panels[j].merged(moments, center) if j in panels else moments
        return panels

    return Survey(
        by_panel([part.panels for part in parts]),
        any(part.narrow for part in parts),
        max(part.epsilon for part in parts),
        sum(part.fingerprint for part in parts) % 2**64,
        by_panel([part.unlogged for part in parts]),
        {corner: gaps for part in parts for corner, gaps in part.gaps.items()},
    )


def survey_tile(tile: Any, shared: tuple[Any, ...], own: tuple[slice, int]) -> Survey:
    (how, correction, fingerprint), (span, left) = shared, own
    rows = correction and correction[span]
    with np.errstate(invalid="ignore", over="ignore"):
        moments = kernels(tile).moments(tile, how, rows.weights if rows else None)
        finite = np.isfinite(moments.mean**2 + moments.spread)
    if not finite.all():
        raise NonFiniteError(left + int(finite.argmin()))
    gaps = {}
    if rows and len(rows.basis):
        places = gaps_of(tile) if how.fill_missing else None
        has_gaps, is_whole = (
            bool(places is not None and places.nnz),
            len(rows.weights) == len(correction.weights),
        )
        moments = with_covariates(tile, moments, rows, has_gaps, is_whole)
        if has_gaps:
            gaps[left, span.start] = (
                effects_around(places, moments.along, rows) if is_whole else places
            )
    is_packed = isinstance(tile, Packed | PackedOnDevice)
    return Survey(
        {left: moments},
        is_packed or (not is_sparse(tile) and fits_float32(tile, how.screening)),
        epsilon_of(tile),
        fingerprint_of(tile, span.start, left, fingerprint) if fingerprint else 0,
        {left: _unlogged_moments(tile, how)} if how.log_unit else {},
        gaps,
    )


def _unlogged_moments(tile: Any, how: Preparation) -> Moments:
    with np.errstate(invalid="ignore", over="ignore"):
        moments = kernels(tile).moments(
            expm1(tile, how.log_unit), replace(how, variance=Variance.L2), None
        )
    if not (moments.mean < _LARGEST_COUNT).all():
        raise ValueError(
            "highly_variable takes the data for logs, as scanpy does, but it has large values; for "
            "raw counts, also give normalize_total=1e4 and log1p=True"
        )
    return moments  # type: ignore[no-any-return]
