"""Restarts around the best answers, within their working sets."""

import numpy as np

from ..core.arrays import Flags, Floats, Ints
from .climbing import Climber, Peaks
from .effort import Effort

_RESTARTS_EACH = 16


def polish(
    climber: Climber, lists: Ints, peaks: Peaks, rows: Ints, effort: Effort, seed: list[int]
) -> None:
    """Improve the first few of ``rows``, in place."""
    count = effort.restarts(climber.columns.cost)
    leaders = rows[: -(-count // _RESTARTS_EACH)]
    if not len(leaders):
        return
    parents = np.repeat(leaders, count // len(leaders))
    usable = climber.columns.index[lists[parents]] >= 0
    x = _shaken(peaks.x[parents], usable, np.random.default_rng(seed))
    x = climber.step(lists[parents], np.abs(x) if climber.problem.nonnegative else x)
    if effort.loosens:
        x[::2] = climber.loosen(lists[parents[::2]], x[::2])
    found = climber.climb(lists[parents], x, peaks.merit.max())
    best = found.merit.reshape(len(leaders), -1).argmax(axis=1)
    peaks.improve(leaders, found[best + np.arange(len(leaders)) * (count // len(leaders))])


def _shaken(x: Floats, usable: Flags, generator: np.random.Generator) -> Floats:
    """Each row forgets a random part of its answer, and is pulled towards another column."""
    forgotten = generator.random(len(x))
    shaken = x * (generator.random(x.shape) > forgotten[:, None])
    newcomers = (generator.random(x.shape) * usable).argmax(axis=1)
    pull = generator.choice([-1, 1], len(x)) * (1 + forgotten) * np.abs(x).max(axis=1)
    shaken[np.arange(len(x)), newcomers] += pull
    return shaken
