"""What a row panel does in one visit: Ax, the y-step and Aᵀy, or its share of AᵀA."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Floats, Ints, beside, to_host
from ..core.rows import Rows
from .blocks import kernels
from .centring import Centring
from .covariates import l1_round_trip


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


def score_products(tile: Any, shared: tuple[Rows, Centring], place: Place) -> Floats:
    u = kernels(tile).scores(tile, *shared)
    return to_host((u if place.weights is None else u * beside(u, place.weights)) @ u.T)
