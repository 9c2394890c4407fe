"""The compiled loops, in the best instruction set that this process may use."""

from functools import cache
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from _am24_native import portable

from . import config

__all__ = ["loops", "loops_for"]

_ALL_SETS = "portable", "avx2", "avx512", "neon"


@cache
def loops_for(wanted: str | None) -> ModuleType:
    """A cluster's nodes may differ, so one that lacks the wanted set takes its own best."""
    if wanted is not None and wanted not in _ALL_SETS:
        raise ValueError(
            f"the setting am24.instructions is {wanted!r}; give one of {', '.join(_ALL_SETS)}, or "
            "leave it out for the best"
        )
    usable = portable.instruction_sets()
    return import_module(f"_am24_native.{wanted if wanted in usable else usable[-1]}")


class _Chosen:
    """The choice is made at each call, since a worker gets its settings after its imports."""

    def __getattr__(self, name: str) -> Any:
        return getattr(loops_for(config.instructions()), name)


if TYPE_CHECKING:
    loops = portable
else:
    loops = _Chosen()
