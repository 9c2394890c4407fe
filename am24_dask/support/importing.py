"""Libraries that are slow to import, and that a small command does not need."""

import sys
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from runpy import run_path
from typing import Any


class Deferred:
    """Stands for a module, which is imported when something of it is first used."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("__"):  # tools that look through a module's globals ask for these
            raise AttributeError(attribute)
        return getattr(import_module(self._name), attribute)


dask, da, distributed = Deferred("dask"), Deferred("dask.array"), Deferred("distributed")
fsspec, linalg = Deferred("fsspec"), Deferred("scipy.linalg")


@cache
def memory_limit() -> int:
    """Of this job or container. Dask's one module for that loads far quicker than its package."""
    spec = find_spec("distributed")
    assert spec and spec.origin
    return int(run_path(str(Path(spec.origin).with_name("system.py")))["MEMORY_LIMIT"])


def is_dask_array(array: object) -> bool:
    return "dask.array" in sys.modules and isinstance(array, da.Array)
