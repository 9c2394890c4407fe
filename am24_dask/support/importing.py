"""Libraries that are slow to import, and that a small command does not need."""

import sys
from functools import cache
from importlib import import_module, util
from pathlib import Path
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
    package = util.find_spec("distributed")
    assert package and package.origin
    spec = util.spec_from_file_location("system", Path(package.origin).with_name("system.py"))
    assert spec and spec.loader
    spec.loader.exec_module(system := util.module_from_spec(spec))
    return int(system.MEMORY_LIMIT)


def is_dask_array(array: object) -> bool:
    return "dask.array" in sys.modules and isinstance(array, da.Array)
