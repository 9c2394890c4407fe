"""Sparse principal component analysis for matrices of any size, on Dask.

The names listed here are the whole public interface. They load on first use, so that
``am24 --help`` need not wait for NumPy and Dask.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from .support.version import __version__ as __version__

if TYPE_CHECKING:
    from .clusters.launch import cluster as cluster
    from .estimator import SparsePCA as SparsePCA
    from .io.convert import convert as convert
    from .io.dataset import Dataset as Dataset
    from .io.opening import open_matrix as open_matrix
    from .jobs import Job as Job
    from .jobs import connect as connect
    from .jobs import list_jobs as list_jobs
    from .jobs import release as release
    from .jobs import submit as submit
    from .loading import load as load
    from .panel_result import Panel as Panel
    from .panels import panel as panel
    from .result import Result as Result
    from .selector import PanelSelector as PanelSelector
    from .solver import solve as solve
    from .tradeoff import SparsityPath as SparsityPath
    from .tradeoff import path as path

_HOMES = {
    "Dataset": "io.dataset",
    "Job": "jobs",
    "Panel": "panel_result",
    "PanelSelector": "selector",
    "Result": "result",
    "SparsePCA": "estimator",
    "SparsityPath": "tradeoff",
    "cluster": "clusters.launch",
    "connect": "jobs",
    "convert": "io.convert",
    "list_jobs": "jobs",
    "load": "loading",
    "open_matrix": "io.opening",
    "panel": "panels",
    "path": "tradeoff",
    "release": "jobs",
    "solve": "solver",
    "submit": "jobs",
}
# The estimators need an extra, which must not break `from am24_dask import *`.
__all__ = [name for name in _HOMES if name not in ("SparsePCA", "PanelSelector")]


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*_HOMES, "__version__"]
