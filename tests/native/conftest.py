"""These tests need only NumPy and the compiled loops, so that they also run under emulation."""

from collections import Counter
from contextlib import suppress
from copy import deepcopy
from functools import partial
from importlib import import_module

import numpy as np
import pytest
from _am24_native import portable

MODULES = [import_module(f"_am24_native.{name}") for name in portable.instruction_sets()]
_DAMAGED_CALLS = 6  # of each loop, in each test


class OnEverySet:
    """Runs a loop on each instruction set, and checks that all give the same bits.

    It also gives each of the first calls damaged arrays, one at a time. That may raise an error,
    but must not crash, or trip the sanitizers.
    """

    def __init__(self):
        self._calls, self._generator = Counter(), np.random.default_rng(0)

    def __getattr__(self, name):
        return partial(self._call, name)

    def _call(self, name, *arguments):
        self._calls[name] += 1
        if self._calls[name] <= _DAMAGED_CALLS:
            for damaged in self._damaged(arguments, name):
                for module in MODULES:
                    with suppress(ValueError, TypeError):
                        getattr(module, name)(*deepcopy(damaged))
        copies = [deepcopy(arguments) for _ in MODULES[1:]]
        found = getattr(MODULES[-1], name)(*arguments)
        for module, copy in zip(MODULES, copies, strict=False):
            np.testing.assert_equal(getattr(module, name)(*copy), found, module.__name__)
            np.testing.assert_equal(copy, arguments, module.__name__)
        return found

    def _damaged(self, value, name):
        if isinstance(value, tuple):
            for k, member in enumerate(value):
                for damaged in self._damaged(member, name):
                    yield *value[:k], damaged, *value[k + 1 :]
        elif isinstance(value, np.ndarray) and value.size:
            yield from (value[:-1], value[..., :-1], value[:0])
            for wrong in _wrong_entries(value.dtype, name):
                damaged = value.copy()
                damaged.flat[self._generator.integers(value.size, size=2)] = wrong
                yield damaged


def _wrong_entries(dtype, name):
    if dtype.kind == "f":
        return np.nan, -np.inf
    if dtype.kind == "b" or name == "improve_each":  # a huge number of shakes only takes long
        return ()
    return np.iinfo(dtype).min, np.iinfo(dtype).max, 101, np.array(-1).astype(dtype)


@pytest.fixture
def loops():
    return OnEverySet()


@pytest.fixture
def generator():
    return np.random.default_rng(0)
