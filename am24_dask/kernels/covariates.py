"""What the covariates add to the work on one tile, dense or sparse."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..core.arrays import Floats, beside, to_host
from ..core.corrections import RowCorrection
from ..core.moments import Moments
from ..core.rows import Rows
from ..core.variances import Variance
from .blocks import beside_tile, kernels
from .centring import Centring
from .dense_kernels import weighted_direction

_FAR = 100  # a mean of so many standard deviations is subtracted before the product


def with_covariates(
    tile: Any, moments: Moments, rows: RowCorrection, has_gaps: bool, is_whole: bool
) -> Moments:
    y, mean = rows.basis * rows.weights, moments.mean
    deviation = np.sqrt(moments.spread / np.where(moments.count > 0, moments.count, 1))
    is_far = bool((np.abs(mean) > _FAR * deviation).any(where=deviation > 0))

    def product(fill: Floats | None) -> Floats:
        centring = Centring(mean, fill, shift_first=is_far)
        return to_host(kernels(tile).left_product(tile, beside_tile(tile, y), centring))

    along = product(mean if has_gaps else None)
    presence = np.repeat(y.sum(axis=1, keepdims=True), len(mean), axis=1)
    # Another fill shows how much of each covariate falls on the gaps, which only merging needs.
    if has_gaps and not is_whole:
        step = np.where(deviation + np.abs(mean) > 0, deviation + np.abs(mean), 1)
        presence -= (product(mean + step) - along) / step
    return replace(moments, along=along * (deviation > 0), presence=presence)


def l1_round_trip(
    tile: Any, x: Rows, lost: Floats, centring: Centring, basis: Floats
) -> tuple[Floats, Floats]:
    """Signs are of the residual scores. Aᵀy comes back with y's covariances after it."""
    ops = kernels(tile)
    u = ops.scores(tile, x, centring)
    u -= beside(u, lost @ basis)
    mass, y = weighted_direction(u, centring, Variance.L1)
    return mass, np.c_[
        to_host(ops.left_product(tile, y, centring)), to_host(y @ beside(y, basis.T))
    ]
