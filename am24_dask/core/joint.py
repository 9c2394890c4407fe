"""Several sparse components at once, on a Gram matrix C that is at hand.

Many tries climb together by truncated gradient steps, and the next are shaken copies of the best.
The loadings of a try are the rows of X.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from .arrays import Floats, Ints

_EFFORT = 3e6  # multiplications for one step of all tries
_GENERATIONS, _PATIENCE = 40, 10  # a better optimum may show only after several without a gain
# Multiplications for one step of all generations. Large supports get few or none, since they have
# countless optima that are nearly as good as each other.
_BUDGET = 1e9


@dataclass(frozen=True)
class JointProblem(ABC):
    gram: Floats  # scaled, so that the first component has a variance of about 1
    sizes: Ints
    nonnegative: bool

    @abstractmethod
    def value(self, x: Floats) -> Floats:
        """Of each feasible try."""

    @abstractmethod
    def directions(self, x: Floats) -> Floats:
        """Z, such that the gradient is ZC on the columns that no component has."""

    @abstractmethod
    def climbed(self, x: Floats) -> Floats:
        """Some feasible tries, from these."""

    @abstractmethod
    def polished(self, x: Floats) -> Floats:
        """One feasible try, taken to full precision."""

    def improve(self, x: Floats, generator: np.random.Generator, first: bool) -> Floats:
        """The best that is found from a feasible X. Unless ``first``, X is good already."""
        cost = len(x) * self.gram.size
        count = int(np.clip(_EFFORT / cost, 8, 96))
        generations = min(_GENERATIONS, int(_BUDGET / cost / count))
        if not generations:  # X climbs alone
            count, generations = 1, 1
        best, stale = self.value(x[None])[0], 0
        for _ in range(generations):
            tries = self.climbed(self._shaken(x, count, generator))
            values = self.value(tries)
            found = values.max(initial=-np.inf)
            stale = 0 if found > best * (1 + 1e-4) else stale + 1
            if found > best * (1 + 1e-9):
                x, best = tries[values.argmax()], found
            if stale >= (_PATIENCE if first else 1):
                break
        return self.polished(x)

    def truncated(self, x: Floats) -> Floats:
        """The nearest unit rows within their numbers of nonzeros."""
        x = np.maximum(x, 0) if self.nonnegative else x
        sizes, kept = np.abs(x), np.zeros_like(x)
        for k, s in enumerate(np.minimum(self.sizes, x.shape[-1])):
            top = np.argpartition(sizes[:, k], -s, axis=1)[:, -s:]
            np.put_along_axis(kept[:, k], top, np.take_along_axis(x[:, k], top, 1), 1)
        return unit(kept)

    def times_gram(self, x: Floats) -> Floats:
        return (x.reshape(-1, len(self.gram)) @ self.gram).reshape(x.shape)

    def _shaken(self, x: Floats, count: int, generator: np.random.Generator) -> Floats:
        """The first is X itself. In the others, some rows change places, begin anew, gain a
        column, or blur.
        """
        (k, m), tries = x.shape, np.tile(x, (count, 1, 1))
        for shaken in tries[1:]:
            rows = generator.permutation(k)[: generator.integers(1, k + 1)]
            kind = generator.integers(5)
            if kind == 0:
                shaken[:] = shaken[generator.permutation(k)] if len(rows) > 2 else shaken
                shaken[rows[:2]] = shaken[rows[:2][::-1]]
            elif kind == 1:
                shaken[rows] = self.gram[generator.integers(m, size=len(rows))]
            elif kind == 2:  # from what the other components leave
                others = np.delete(shaken, rows, axis=0)
                covariances, seeds = others @ self.gram, generator.integers(m, size=len(rows))
                lost = np.linalg.lstsq(covariances @ others.T, covariances[:, seeds])[0]
                shaken[rows] = self.gram[seeds] - lost.T @ covariances
            elif kind == 3:
                shaken[rows, generator.integers(m, size=len(rows))] = generator.choice(
                    (-1, 1), len(rows)
                )
            else:
                turn = np.linalg.qr(np.eye(k) + generator.normal(0, generator.random(), (k, k)))[0]
                shaken[:] = turn @ shaken + generator.normal(0, 0.3 / np.sqrt(m), (k, m))
        return self.truncated(np.abs(tries) if self.nonnegative else tries)


class AdjustedVariance(JointProblem):
    """With XCXᵀ = LLᵀ and U = diag(L)L⁻¹, it is Σ Lᵢᵢ², and its gradient is 2UᵀUXC."""

    def value(self, x: Floats) -> Floats:
        return self._evaluated(x)[0]

    def directions(self, x: Floats) -> Floats:
        return self._evaluated(x[None])[1][0] @ x

    def climbed(self, x: Floats, steps: int = 60, tol: float = 1e-7) -> Floats:
        """Each try has its own length of step, which grows while it succeeds."""
        value, weights, products = self._evaluated(x)
        gradient, length, idle = weights @ products, np.ones(len(x)), np.zeros(len(x))
        for _ in range(steps):
            along = np.vecdot(gradient, x)[..., None]
            step = (gradient - along * x) / np.maximum(
                along, 1e-3 * along.max(axis=1, keepdims=True) + 1e-300
            )
            trial = self.truncated(x + length[:, None, None] * step)
            found, weights, products = self._evaluated(trial)
            idle = np.where(found > value * (1 + tol), 0, idle + 1)
            better = found > value
            x[better], value[better] = trial[better], found[better]
            gradient[better] = (weights @ products)[better]
            length = np.where(better, np.minimum(1.5 * length, 16), length / 2)
            if idle.min() > 8:
                break
        return x

    def polished(self, x: Floats) -> Floats:
        """The many last steps change no support, so they need only the columns in use."""
        x = self.climbed(x[None].copy(), 200, 1e-7)[0]
        used = np.flatnonzero(x.any(axis=0))
        on_supports = replace(self, gram=self.gram[np.ix_(used, used)])
        x[:, used] = on_supports.climbed(x[None, :, used], 2000, 1e-14)[0]
        return x

    def _evaluated(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """The value, UᵀU and XC, by an elimination that passes over a row that adds nothing."""
        products, k = self.times_gram(x), x.shape[1]
        left, u = products @ x.mT, np.tile(np.eye(k), (len(x), 1, 1))
        for i in range(k - 1):
            pivot = left[:, i, i, None]
            factors = (left[:, i + 1 :, i] / np.where(pivot > 1e-12, pivot, np.inf))[..., None]
            left[:, i + 1 :] -= factors * left[:, None, i]
            u[:, i + 1 :] -= factors * u[:, None, i]
        added = np.diagonal(left, axis1=1, axis2=2)
        return np.where(added.min(axis=1) > 1e-12, added.sum(axis=1), 0), u.mT @ u, products


def unit(x: Floats) -> Floats:
    return x / np.maximum(np.linalg.norm(x, axis=-1, keepdims=True), 1e-300)  # type: ignore[no-any-return]
