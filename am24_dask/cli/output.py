"""Printing and saving a result."""

import argparse
import json
import tempfile
from contextlib import suppress
from math import isnan
from pathlib import Path
from typing import Any


def checked_target(arguments: argparse.Namespace, inputs: Any = ()) -> Path | None:
    """Before any work, so that none is lost to a bad name."""
    from ..support.files import check_output

    return (
        None
        if arguments.output is None
        else check_output(arguments.output, arguments.force, inputs)
    )


def _show(result: Any, arguments: argparse.Namespace) -> None:
    print(json.dumps(_as_json(result)) if arguments.json else result, flush=True)


def deliver(result: Any, arguments: argparse.Namespace, target: Path | None) -> None:
    try:
        if target:
            save(result, target, bool(arguments.force))
    finally:  # even if the disk is full
        _show(result, arguments)


def save(result: Any, target: Path, force: bool) -> None:
    """If that fails, the result is kept elsewhere, and the error says where."""
    try:
        result.save(target, force=force)
    except (OSError, ValueError) as error:
        with suppress(OSError):
            result.save(rescued := Path(tempfile.mkdtemp(prefix="am24-"), "result.am24"))
            raise ValueError(f"{error}. The whole result is in {rescued} instead") from None
        raise


def _as_json(result: Any) -> dict[str, Any]:
    from ..panel_result import Panel

    shared = {name: getattr(result, name) for name in ("passes", "seconds", "options", "version")}
    if isinstance(result, Panel):
        own = {"shrinkage": result.shrinkage, "ridge": result.ridge}
        return {"columns": _records(result.to_frame())} | own | shared
    return _of_result(result) | shared


def _of_result(result: Any) -> dict[str, Any]:
    loadings = result.to_frame().groupby("component")
    reconstructed = result.reconstructed_variance_ratio
    limits = result.detection_limit
    limits = None if limits is None else [None if isnan(one) else one for one in limits.tolist()]
    names = (
        "objective",
        "explained_variance",
        "explained_variance_ratio",
        "upper_bound",
        "converged",
        "n_agreeing",
        "proved",
    )
    return {name: getattr(result, name).tolist() for name in names} | {
        "reconstructed_variance_ratio": None if reconstructed is None else reconstructed.tolist(),
        "detection_limit": limits,
        "beats_chance": None if result.beats_chance is None else result.beats_chance.tolist(),
        "gamma": None if result.gamma is None else result.gamma.tolist(),
        "components": [_records(part.drop(columns="component")) for _, part in loadings],
    }


def _records(table: Any) -> list[dict[str, Any]]:
    """With null for a gap, and a time as text."""
    table = table.astype({name: str for name, column in table.items() if column.dtype.kind in "Mm"})
    return table.astype(object).where(table.notna(), None).to_dict("records")  # type: ignore[no-any-return]
