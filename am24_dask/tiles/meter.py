"""Counting the passes over A."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field


def _nothing() -> None:
    """Unlike a lambda, it can be sent to a worker."""


@dataclass
class Meter:
    """How much of A has been visited, and a call that lets others watch or stop the work."""

    pulse: Callable[[], None] = _nothing
    passes: float = 0.0  # reads at the source, be that a file or an array in memory
    visits: float = 0.0  # those, and the passes over what was loaded from a file or copied
    under_way: float = 0.0  # the share of A that has been read since those were last counted
    nbytes: int = 0  # of one pass
    began: float = field(default_factory=time.perf_counter)

    def count(self, share: float, is_read: bool = True) -> None:
        self.visits, self.under_way = self.visits + share, 0.0
        self.passes += share * is_read

    @property
    def seconds_per_pass(self) -> float:
        return (time.perf_counter() - self.began) / max(self.visits, 1)
