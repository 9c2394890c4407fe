"""Choosing the sites whose columns best rebuild a target by regression: greedily, then by swaps.

A site is a run of ``width`` adjacent columns, and as a rule a single one. Adding or removing one is
an update of low rank, after which every other site's gain is known. Those use np.dot, which is much
quicker than @ with an inner size of 1.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from .arrays import Floats, Ints

_WORTH_A_SWAP = 1e-3  # of the site's own gain; less is lost in the sample's noise
_ROUNDS_OF_SWAPS = 6  # the first few make nearly all of the difference


@dataclass(frozen=True)
class Selection:
    """G is the positive definite Gram matrix of all columns, and S those that are chosen."""

    gram_rows: Callable[[Ints], Floats]
    own: Floats  # what each site adds beside the regression
    fits: Floats  # target × columns: their products
    rest: Floats  # the same, with S regressed out
    left: Floats  # sites × width × width: each site's block of G, with S regressed out
    weights: Floats  # G[S, S]⁻¹ G[S]
    inverse: Floats  # G[S, S]⁻¹
    sites: tuple[int, ...] = ()

    @classmethod
    def empty(
        cls, gram_rows: Callable[[Ints], Floats], blocks: Floats, fits: Floats, own: Floats
    ) -> "Selection":
        return cls(gram_rows, own, fits, fits, blocks, fits[:0], np.zeros((0, 0)))

    @property
    def columns(self) -> Ints:
        return self._columns_of(self.sites)

    @property
    def coefficients(self) -> Floats:
        """Target × S."""
        return self.fits[:, self.columns] @ self.inverse

    def gains(self) -> Floats:
        """What each site would add to the target's rebuilt sum of squares; −∞ for those chosen."""
        gains = site_gains(self.rest, self.left) + self.own
        gains[list(self.sites)] = -np.inf
        return gains

    def plus(self, *sites: int) -> "Selection":
        return reduce(Selection._with, sites, self)

    def grown(self, count: int, among: Iterable[int] | None = None) -> "Selection":
        """With the best site added in turn, until there are so many."""
        grown, allowed = self, np.arange(len(self.left)) if among is None else np.array(list(among))
        while len(grown.sites) < count:
            grown = grown.plus(allowed[grown.gains()[allowed].argmax()])
        return grown

    def swapped(self, n_kept: int) -> "Selection":
        """Each site but the first ``n_kept`` gives way to a better one, if there is one."""
        best = self
        for _ in range(_ROUNDS_OF_SWAPS):
            before = best
            for site in before.sites[n_kept:]:
                rest, left, _ = best._without(place := best.sites.index(site))
                gains = site_gains(rest, left) + self.own
                present, gains[list(best.sites)] = gains[site], -np.inf
                if gains.max() > present * (1 + _WORTH_A_SWAP):
                    best = best._minus(place).plus(int(gains.argmax()))
            if best is before:
                break
        return best

    def _with(self, site: int) -> "Selection":
        own = self._columns_of([site])
        rows, along = self.gram_rows(own), self.weights[:, own]
        residuals = rows - rows[:, self.columns] @ self.weights
        pivot = np.linalg.inv(residuals[:, own])
        new, across = pivot @ residuals, -along @ pivot
        return replace(
            self,
            rest=self.rest - self.rest[:, own].dot(new),
            left=self.left - self._blocks(residuals, new),
            weights=np.vstack([self.weights - along.dot(new), new]),
            inverse=np.block([[self.inverse - across @ along.T, across], [across.T, pivot]]),
            sites=(*self.sites, int(site)),
        )

    def _without(self, place: int) -> tuple[Floats, Floats, Floats]:
        """``rest`` and ``left`` without the site at this place, and that site's residual rows."""
        own = self._columns_of([place])
        residuals = np.linalg.inv(self.inverse[np.ix_(own, own)]).dot(self.weights[own])
        rest = self.rest + (self.fits[:, self.columns] @ self.inverse[:, own]).dot(residuals)
        return rest, self.left + self._blocks(self.weights[own], residuals), residuals

    def _minus(self, place: int) -> "Selection":
        rest, left, residuals = self._without(place)
        own = self._columns_of([place])
        others = np.delete(np.arange(len(self.inverse)), own)
        across = self.inverse[np.ix_(others, own)]
        lost = across @ np.linalg.solve(self.inverse[np.ix_(own, own)], across.T)
        return replace(
            self,
            rest=rest,
            left=left,
            weights=self.weights[others] - across.dot(residuals),
            inverse=self.inverse[np.ix_(others, others)] - lost,
            sites=self.sites[:place] + self.sites[place + 1 :],
        )

    def _columns_of(self, sites: Iterable[int]) -> Ints:
        width = self.left.shape[1]
        return (width * np.fromiter(sites, np.intp)[:, None] + np.arange(width)).ravel()

    def _blocks(self, a: Floats, b: Floats) -> Floats:
        return site_blocks(a, b, self.left.shape[1])


class FactorModel:
    """The same gains, if columns of unit length are related only through some factors.

    All that the chosen columns tell is then in a small matrix, so a step costs little however many
    have been chosen. The gains of the chosen sites themselves mean nothing.
    """

    def __init__(self, shared: Floats, lengths: Floats, width: int) -> None:
        """``shared`` is factors × columns, and the target is the factors at these ``lengths``."""
        self._shared, self._width, self._unknown = shared, width, np.eye(len(shared))
        self._unique = 1 - np.einsum("kj,kj->j", shared, shared)
        self.rest, self._left = lengths * shared, site_blocks(shared, shared, width)
        self._left[:, np.arange(width), np.arange(width)] = 1

    def gains(self) -> Floats:
        return site_gains(self.rest, self._left)

    def add(self, sites: Ints) -> None:
        if not len(own := (self._width * sites[:, None] + np.arange(self._width)).ravel()):
            return
        told = self._unknown @ self._shared[:, own]
        gram = self._shared[:, own].T @ told + np.diag(self._unique[own])
        whitening = np.linalg.inv(np.linalg.cholesky(gram))
        told = whitening @ told.T
        across = told @ self._shared
        self.rest -= np.dot(self.rest[:, own] @ whitening.T, across)
        self._left -= site_blocks(across, across, self._width)
        self._unknown -= told.T @ told


def site_blocks(a: Floats, b: Floats, width: int) -> Floats:
    """The diagonal blocks of AᵀB."""
    shape = len(a), -1, width
    return np.einsum("ksi,ksj->sij", a.reshape(shape), b.reshape(shape))  # type: ignore[no-any-return]


def site_gains(rest: Floats, left: Floats) -> Floats:
    """tr(F L⁻¹ Fᵀ) for each site, by eliminating one of its columns after another."""
    rest, gains = rest.reshape(len(rest), *left.shape[:2]), np.zeros(len(left))
    while left.shape[1]:
        first, pivot = rest[..., 0], left[:, 0, 0].clip(1e-12)
        gains += np.einsum("ks,ks->s", first, first) / pivot
        along = left[:, 0, 1:] / pivot[:, None]
        rest = rest[..., 1:] - first[..., None] * along
        left = left[:, 1:, 1:] - left[:, 1:, :1] * along[:, None, :]
    return gains
