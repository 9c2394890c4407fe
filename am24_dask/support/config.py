"""Tuning knobs, read from Dask's configuration under ``am24``."""

import dask
from dask.utils import format_bytes, parse_bytes, parse_timedelta

_DEFAULTS = {
    "tile-size": None,
    "column-memory": "512 MiB",
    "resident-memory": None,
    "scratch-space": None,
    "worker-timeout": "10 minutes",
    "instructions": None,
}


def _get(name: str) -> object:
    return dask.config.get(f"am24.{name}", _DEFAULTS[name])


def as_size(nbytes: float) -> str:
    """As a setting would take it."""
    return str(format_bytes(int(nbytes)))


def tile_bytes(usual: str = "128 MiB") -> int:
    return int(parse_bytes(_get("tile-size") or usual))


def column_bytes() -> int:
    """What the driver may spend on columns of A."""
    return int(parse_bytes(_get("column-memory")))


def resident_bytes(detected: float) -> float:
    """The largest matrix that is kept in memory and not streamed."""
    chosen = _get("resident-memory")
    return detected if chosen is None else int(parse_bytes(chosen))


def scratch_bytes(detected: float) -> float:
    """What a copy of the matrix may take on the workers' disks."""
    chosen = _get("scratch-space")
    return detected if chosen is None else min(detected, int(parse_bytes(chosen)))


def instructions() -> str | None:
    """The instruction set of the compiled loops, if it is not to be the processor's best."""
    chosen = _get("instructions")
    return None if chosen is None else str(chosen)


def worker_timeout() -> float:
    return float(parse_timedelta(_get("worker-timeout")))
