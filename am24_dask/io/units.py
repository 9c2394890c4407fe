"""Whether two sources give the same quantity, in the same units."""

from typing import Any

import numpy as np

from ..support.extras import require
from ..support.notices import notice
from .provenance import Provenance


def compare_units(
    one: Provenance, other: Provenance, sources: tuple[str, str], is_fatal: bool = False
) -> None:
    """Nothing is converted: an anomaly in K is the same in °C, and only the user knows of that."""
    if one.quantity is not None and other.quantity is not None:
        ours, theirs = dict(one.quantity.tolist()), dict(other.quantity.tolist())
        for name in (name for name in ours if ours[name] != theirs.get(name, ours[name])):
            notice(
                f"{sources[0]} has the {name} {ours[name]}, and {sources[1]} {theirs[name]}. They "
                "are taken for the same columns; check that they are meant to be"
            )
    if one.units is None or other.units is None:
        return
    ours, theirs = dict(one.units.tolist()), dict(other.units.tolist())
    if len(ours) == len(theirs) == 1:  # the variable may have another name
        theirs = dict(zip(ours, theirs.values(), strict=True))
    for name in ours.keys() & theirs.keys():
        if is_same := _are_the_same(ours[name], theirs[name]):
            continue
        fact = (
            f"{sources[0]} has {name} in the units {ours[name]!r}, and {sources[1]} in "
            f"{theirs[name]!r}"
        )
        if is_fatal and is_same is not None:
            raise ValueError(f"{fact}, so one must be converted")
        notice(
            f"{fact}. The numbers are used as they are; unless those are the same units, convert "
            "them, and set their attribute units"
        )


def _are_the_same(one: str, other: str) -> bool | None:
    """None if either is unknown, or may be misread, as "mb" is for millibarns."""
    if one == other:
        return True
    registry: Any = require("cf_xarray.units", "netcdf").units
    probes = np.array([0.0, 1.0])
    try:
        converted = registry.Quantity(probes, registry.Unit(one)).m_as(registry.Unit(other))
    except Exception:  # whatever its parser makes of free text
        return None
    return bool(np.allclose(converted, probes))
