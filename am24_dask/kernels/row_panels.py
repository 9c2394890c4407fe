"""What a row panel does in one visit: Ax, the y-step and Aᵀy, or its share of AᵀA."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array, Floats, Ints, beside, namespace, to_host
from ..core.rows import SparseRows
from .blocks import kernels
from .centring import Centring
from .covariates import l1_round_trip

_BATCH = 128  # rows of x; enough for a product to run at full speed


class Place(NamedTuple):
    """What one panel needs."""

    weights: Floats | None
    basis: Any


def round_trip(tile: Any, shared: tuple[Any, ...], place: Place) -> tuple[Floats, Floats]:
    x, centring, variance, lost = shared
    centring = replace(centring, row_weights=place.weights)
    if lost is None:
        return kernels(tile).round_trip(tile, x, centring, variance)  # type: ignore[no-any-return]
    return l1_round_trip(tile, x, lost, centring, place.basis)


def grams(tile: Any, shared: tuple[Ints, Centring], place: Place) -> Floats:
    centring = replace(shared[1], row_weights=place.weights)
    return np.array([kernels(tile).gram(tile, columns, centring) for columns in shared[0]])


def score_products(tile: Any, shared: tuple[SparseRows, Centring], place: Place) -> Floats:
    x, centring = shared
    u = _scores_in_batches(tile, x, centring)
    if place.weights is not None:
        u = u * beside(u, np.sqrt(place.weights))
    return to_host(u @ u.T)


def _scores_in_batches(tile: Any, x: SparseRows, centring: Centring) -> Array:
    """A kernel's scratch is several times its scores, and grows with all the columns in use."""
    scores = kernels(tile).scores
    first = scores(tile, x[:_BATCH], centring)
    if len(x) <= _BATCH:
        return first
    u = namespace(first).empty((len(x), tile.shape[0]), dtype=first.dtype)
    u[:_BATCH, :] = first
    for top in range(_BATCH, len(x), _BATCH):
        u[top : min(top + _BATCH, len(x)), :] = scores(tile, x[top : top + _BATCH], centring)
    return u
