"""The leading eigenpairs of a positive semidefinite operator, by block Krylov with restarts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .arrays import Floats

_DEPENDENT = 1e-10  # of a unit vector's square; a direction with less left adds only rounding
_LANES = 8  # a product with fewer vectors takes about as long as one with so many


class Pairs(NamedTuple):
    """Ritz pairs, the largest first. Vectors are rows."""

    values: Floats
    vectors: Floats
    images: Floats  # what the operator makes of the vectors
    residuals: Floats  # ‖Kv − θv‖


class Krylov:
    """A subspace that grows by the residuals of its leading Ritz pairs.

    ``times`` may return more entries than it is given. Those are combined as the vectors are, which
    yields another linear map of the Ritz vectors for no further product.
    """

    def __init__(
        self, times: Callable[[Floats], Floats], size: int, room: float, rounding: float, seed: int
    ) -> None:
        """``room`` is in vectors. Residuals under ``rounding`` times the first value count as 0."""
        self._times, self._size, self._room, self._rounding = times, size, room, rounding
        self._generator = np.random.default_rng([seed, 8])
        self._basis, self._images = np.zeros((0, size)), np.zeros((0, 0))
        self._projected, self._length, self._n_starts, self.steps = np.zeros((0, 0)), 0, 0, 0

    def start_from(self, vectors: Floats) -> None:
        self._n_starts += len(vectors)
        self._extend(vectors)

    def leading(self, count: int, spare: int, accuracy: float, most_steps: int) -> Pairs:
        """Until ``count`` residuals are at most ``accuracy`` times their values.

        At least ``spare`` more pairs come too, less converged. They speed up the last ones.
        """
        width = min(self._size, _LANES * -(-(count + spare) // _LANES) if spare else count)
        if self._n_starts < width:  # with fewer, a repeated eigenvalue could be found too seldom
            self.start_from(self._generator.standard_normal((width - self._n_starts, self._size)))
        last_step = self.steps + most_steps
        while True:
            pairs, residuals = self._ritz(width)
            is_open = ~self.are_converged(pairs, accuracy)
            if not is_open[:count].any() or self.steps >= last_step:
                return pairs
            wanted = _LANES * -(-np.count_nonzero(is_open[:count]) // _LANES)
            if not self._extend(residuals[is_open][:wanted]):
                return pairs._replace(residuals=np.zeros(len(is_open)))

    def are_converged(self, pairs: Pairs, accuracy: float) -> np.ndarray:
        return pairs.residuals <= np.maximum(
            accuracy * pairs.values, self._rounding * pairs.values[0]
        )

    def _ritz(self, width: int) -> tuple[Pairs, Floats]:
        """Also gives the residuals themselves. A full subspace first shrinks to its better half."""
        values, mixtures = np.linalg.eigh(self._projected)
        values, mixtures = values[::-1].clip(0), np.ascontiguousarray(mixtures.T[::-1])
        basis, images = self._basis[: self._length], self._images[: self._length]
        vectors, mapped = mixtures[:width] @ basis, mixtures[:width] @ images
        residuals = mapped[:, : self._size] - values[:width, None] * vectors
        residuals -= residuals @ basis.T @ basis  # all that lies along the basis is rounding
        most = max(self._room, 4 * width)
        if self._length + width > most and self._length < self._size:
            kept = self._length = min(self._length, int(most) // 2)
            basis[:kept], images[:kept] = mixtures[:kept] @ basis, mixtures[:kept] @ images
            self._projected = np.diag(values[:kept])
        return Pairs(values[:width], vectors, mapped, np.linalg.norm(residuals, axis=1)), residuals

    def _extend(self, block: Floats) -> bool:
        """Returns whether the block had a direction that the subspace lacked."""
        old = self._length
        block = block / np.linalg.norm(block, axis=1, keepdims=True).clip(1e-300)
        for _ in range(2):  # the second time restores the digits that the first one loses
            block = _orthonormal(block - block @ self._basis[:old].T @ self._basis[:old])
        if not len(block):
            return False
        images, self._length = self._times(block), old + len(block)
        self._basis = _with_rows(self._basis, old, block)
        self._images = _with_rows(self._images, old, images)
        across = images[:, : self._size] @ self._basis[: self._length].T
        self._projected = np.pad(self._projected, (0, len(block)))
        self._projected[old:], self._projected[:, old:] = across, across.T
        self.steps += 1
        return True


def _orthonormal(block: Floats) -> Floats:
    squares, mixtures = np.linalg.eigh(block @ block.T)
    kept = squares > _DEPENDENT
    return (mixtures[:, kept] / np.sqrt(squares[kept])).T @ block  # type: ignore[no-any-return]


def _with_rows(storage: Floats, used: int, rows: Floats) -> Floats:
    """The storage doubles, so that a long basis is not copied at each step."""
    if used + len(rows) > len(storage):
        larger = np.empty((2 * (used + len(rows)), rows.shape[1]))
        larger[:used, : storage.shape[1]] = storage[:used]
        storage = larger
    storage[used : used + len(rows)] = rows
    return storage
