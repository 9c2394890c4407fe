"""Describe a matrix, and what solving it will need."""

import argparse
import json
from typing import Any

from . import flags


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_input(parser, "input", "a file, a directory or a URL")
    flags.add(parser, "output", flags.JSON)
    flags.add(parser, "reading the input", flags.READING)


def run(arguments: argparse.Namespace) -> None:
    from ..first_read.forecast import forecast
    from ..io.opening import open_matrix
    from ..io.options import listing
    from ..support.config import as_size
    from ..tiles.placement import check_shape, needs

    data = open_matrix(arguments.input, **flags.given(arguments, flags.READING))
    check_shape(data.shape)
    facts: dict[str, Any] = {"shape": data.shape, "dtype": str(data.dtype)}
    facts |= needs(data._array) | forecast(data._array)
    if arguments.json:
        print(json.dumps(facts))
        return
    names, tile = data.feature_names, facts["tile_shape"]
    tiles = facts["sweeps"].removesuffix("s" * (facts["tiles"] == 1))
    lines = {
        "shape": "{:,} samples × {:,} columns".format(*data.shape),
        "dtype": f"{data.dtype}, {'sparse' if facts['sparse'] else 'dense'}",
        "size": as_size(facts["bytes"]),
        "chunks": "{:,} × {:,}".format(*facts["chunks"]) if facts["chunks"] else "none",
        "columns": "unnamed" if names is None else listing(names, 5),
        "sweeps": f"over {facts['tiles']:,} {tiles} of up to {tile[0]:,} × {tile[1]:,}",
        "here": "kept in memory" if facts["resident_here"] else "streamed",
        "packed copy": _copy(facts),
        "reads": f"about {facts['reads']:g} of the input, for a solve by the default method",
        "on a cluster": f"fits in {as_size(facts['worker_memory'])} of worker memory",
    }
    print("\n".join(f"{name:<14}{line}" for name, line in lines.items()))


def _copy(facts: dict[str, Any]) -> str:
    from ..support.config import as_size

    size = as_size(facts["copy_bytes"])
    return {
        "unneeded": "none is needed for a single solve",
        "input": f"{size}: the file is its own",
        "memory": f"{size}, in memory here",
        "disk": f"{size}, on the scratch disk here",
        "nowhere": f"{size}, for which there is no room here",
    }[facts["copy_place"]]
