"""A few columns per start, on which the iteration runs without touching the rest of A."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numba import njit

from ..core.arrays import Floats, Ints
from ..core.rows import SparseRows
from ..core.variances import Variance
from .deflation import Deflation

# (which lists, x on them, blur) -> (‖Ax‖, Aᵀy on them). Under L1 variance, a blur above 0 turns
# the sign in y into a ramp, across that many mean sizes of Ax.
Products: TypeAlias = Callable[[Ints, Floats, float], tuple[Floats, Floats]]


@dataclass(frozen=True)
class WorkingSet:
    index: Ints  # a list of columns for each start, or one for all; −1 is padding
    undeflated: Products  # on the lists with the deflation's columns appended
    cost: float  # multiplications per start and iteration
    deflation: Deflation

    def products(self, lists: Ints, x: Floats, blur: float = 0.0) -> tuple[Floats, Floats]:
        if not self.deflation:
            return self.undeflated(lists, x, blur)
        index, width = self.index[lists], x.shape[1]
        norm, v = self.undeflated(lists, self.deflation.undo(SparseRows(index, x)).value, blur)
        removed = v[:, width:] @ self.deflation.z.T
        v = v[:, :width] - np.einsum("rk,krj->rj", removed, self.deflation.w[:, index])
        return norm, v * (index >= 0)


def on_columns(columns: Floats, slots: Ints, variance: Variance) -> tuple[Products, float]:
    """From columns of A, stored as rows. ``slots`` says where, or is −1."""
    width, n = slots.shape[1], columns.shape[1]
    if len(slots) > 1:

        def products(lists: Ints, x: Floats, blur: float) -> tuple[Floats, Floats]:
            return _round_trip(columns, slots[lists], x, variance is Variance.L1, blur)

        return products, width * n

    block = columns[slots[0]]
    block[slots[0] < 0] = 0
    if variance is Variance.L2 and width <= min(n, 1024):
        return on_gram(block @ block.T, np.arange(width)[None, :])

    def shared_products(lists: Ints, x: Floats, blur: float) -> tuple[Floats, Floats]:
        u = x @ block
        norm, y = variance.y_step(u)
        if blur and variance is Variance.L1:
            y = np.clip(u * (n / blur / np.where(norm > 0, norm, 1))[:, None], -1, 1)
        return norm, y @ block.T

    return shared_products, width * n


def on_gram(gram: Floats, slots: Ints) -> tuple[Products, float]:
    """From AᵀA, which is all that L2 variance needs. Only pairs within a list are read."""
    if len(slots) == 1:
        used = slots[0] >= 0
        gram = gram[np.ix_(slots[0], slots[0])] * np.outer(used, used)

    def products(lists: Ints, x: Floats, blur: float) -> tuple[Floats, Floats]:
        v = x @ gram if len(slots) == 1 else _gram_rows(gram, slots[lists], x)
        norm = Variance.L2.norm(np.vecdot(x, v))
        return norm, Variance.L2.normalize(v, norm)

    return products, slots.shape[1] ** 2


@njit(nogil=True, cache=True, fastmath={"contract"})
def combine(columns: Floats, slots: Ints, x: Floats) -> Floats:
    """The scores u = Ax of each start."""
    u = np.zeros((len(x), columns.shape[1]))
    for start in range(len(x)):
        scores = u[start]
        for k in range(x.shape[1]):
            if x[start, k] != 0 and slots[start, k] >= 0:
                weight, column = x[start, k], columns[slots[start, k]]
                for i in range(len(scores)):
                    scores[i] += weight * column[i]
    return u


@njit(nogil=True, cache=True, fastmath={"reassoc", "contract"})
def _round_trip(
    columns: Floats, slots: Ints, x: Floats, l1: bool, blur: float
) -> tuple[Floats, Floats]:
    """Both products for one start after another, while its columns are in the CPU's cache."""
    norm, v = np.zeros(len(x)), np.zeros(x.shape)
    for start in range(len(x)):
        y = combine(columns, slots[start : start + 1], x[start : start + 1])[0]
        mass = 0.0
        for i in range(len(y)):
            mass += abs(y[i]) if l1 else y[i] * y[i]
        if l1 and mass > 0:
            slope = len(y) / (blur * mass) if blur else 0.0
            for i in range(len(y)):
                y[i] = min(max(y[i] * slope, -1.0), 1.0) if blur else np.sign(y[i])
        norm[start] = mass if l1 else np.sqrt(mass)
        for k in range(x.shape[1]):
            if slots[start, k] >= 0 and mass > 0:
                column, total = columns[slots[start, k]], 0.0
                for i in range(len(y)):
                    total += column[i] * y[i]
                v[start, k] = total if l1 else total / norm[start]
    return norm, v


@njit(nogil=True, cache=True, fastmath={"contract"})
def _gram_rows(gram: Floats, slots: Ints, x: Floats) -> Floats:
    v = np.zeros(x.shape)
    for start in range(len(x)):
        for k in range(x.shape[1]):
            if x[start, k] != 0 and slots[start, k] >= 0:
                weight, row = x[start, k], gram[slots[start, k]]
                for j in range(x.shape[1]):
                    if slots[start, j] >= 0:
                        v[start, j] += weight * row[slots[start, j]]
    return v
