"""Restarts around the best answer, within its working set."""

import numpy as np

from .climbing import Climber, Peaks
from .effort import Effort

_ROUNDS = 3


def polish(climber: Climber, peak: Peaks, effort: Effort, generator: np.random.Generator) -> Peaks:
    count = effort.restarts(climber.columns.cost)
    usable = np.flatnonzero(climber.columns.index[0] >= 0)
    lists = np.zeros(count, np.intp)
    for _ in range(_ROUNDS if count else 0):
        # Each restart forgets a random part of the answer, and is pulled towards another column.
        forgotten = generator.random((count, 1))
        x = peak.x * (generator.random((count, peak.x.shape[1])) > forgotten)
        newcomers = np.resize(generator.permutation(usable), count)
        signs = 1 if climber.problem.nonnegative else generator.choice([-1, 1], count)
        x[np.arange(count), newcomers] += signs * np.abs(peak.x).max() * (1 + forgotten[:, 0])
        x = climber.step(lists, x)
        if effort.loosen:
            x[::2] = climber.loosen(lists[::2], x[::2])
        found = climber.climb(lists, x, effort.climb)
        row = found.merit.argmax()
        if found.merit[row] <= peak.merit[0] + climber.problem.tol * abs(peak.merit[0]):
            break
        peak = found[[row]]
    return peak
