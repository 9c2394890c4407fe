"""The driver's own threads, for arithmetic on what it holds."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from dask.system import CPU_COUNT

THREADS = min(CPU_COUNT, 8)  # a driver may be on a login node, which others share
_WORTH_A_THREAD = 8e6  # multiplications; fewer are over before it has woken
_Item = TypeVar("_Item")
_Value = TypeVar("_Value")


def in_threads(
    function: Callable[[_Item], _Value], items: Iterable[_Item], threads: int = THREADS
) -> Iterator[_Value]:
    """Like ``map``, with only a few values in memory at a time."""
    ahead: deque[Future[_Value]] = deque()
    try:
        for item in items:
            ahead.append(thread_pool(threads, os.getpid()).submit(function, item))
            if len(ahead) > threads:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()
    finally:
        for future in ahead:
            future.cancel()


def in_shares(function: Callable[[slice], _Value], length: int, work: float) -> list[_Value]:
    """For each thread's share of a range, or for all of it if so many multiplications are few."""
    count = max(1, min(THREADS, length, int(work // _WORTH_A_THREAD)))
    shares = [slice(length * k // count, length * (k + 1) // count) for k in range(count)]
    if count == 1 or _is_in_a_pool():
        return [function(share) for share in shares]
    others = [thread_pool(THREADS, os.getpid()).submit(function, share) for share in shares[1:]]
    return [function(shares[0]), *(future.result() for future in others)]


def in_idle_threads(
    function: Callable[[_Item], _Value], items: Sequence[_Item]
) -> Iterator[_Value]:
    """As `in_threads`, unless there is one item, or this is one of those threads already."""
    is_alone = len(items) == 1 or _is_in_a_pool()
    return map(function, items) if is_alone else in_threads(function, items)


def _is_in_a_pool() -> bool:
    return threading.current_thread().name.startswith("am24")


@cache
def thread_pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Kept, since small sweeps are over in milliseconds. A forked process needs its own."""
    return ThreadPoolExecutor(threads, "am24")
