"""Putting a job on the cluster: a new one, or one from the record of a service that stopped."""

import os
import time
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from distributed import futures_of

from ..clusters.keys import home
from ..clusters.residents import mark_as_service
from ..io.alignment.forms import is_file
from ..io.locations import locate, redacted
from ..io.opening import input_paths, is_path, open_source, with_lists_read
from ..io.options import ReadOptions, listing
from ..io.preparation import whole_of
from ..io.readers.side_files import SideFile, read_list, read_side_file
from ..io.results.result_files import EIGENVEC
from ..panels import SHARED, PanelOptions
from ..search.options import Options, with_implied_components
from ..support.files import check_output
from ..support.notices import notice
from ..tiles.workers import explaining_faults
from .order import Order, stamp_of_file
from .record import Entry, private_folder, read_entries
from .register import OPEN, PREFIX, ask

_MAY_BE_FILES = (
    *("sample_weight", "feature_weight", "covariates", "rows", "include"),
    *("target", "sites", "folds", "keep"),
)
_PLACES = "output", "checkpoint", "cache"
_LONGEST_LIST = 10**6  # of numbers or labels that the record keeps


def order_of(id: str, A: Any, given: dict[str, Any], force: bool) -> tuple[Order, Entry]:
    """All that can be checked here is checked now."""
    options = {name: value for name, value in given.items() if name not in _PLACES}
    output, checkpoint, cache = (
        None if given.get(name) is None else Path(given[name]).expanduser().absolute()
        for name in _PLACES
    )
    typed, (how, options) = tuple(options), ReadOptions.split(options)
    for name in (name for name in options.keys() & set(_MAY_BE_FILES) if is_file(options[name])):
        file = Path(options[name])  # a worker is elsewhere
        options[name] = read_list(file) if name == "keep" else read_side_file(file, how)
    panel = _panel_asked_for(options, checkpoint)
    checked = Options(**with_implied_components(options))
    annotations = checked.annotations + (panel.annotations if panel else ())
    how = replace(with_lists_read(how), annotations=annotations)
    if how.vocabulary:
        how = replace(how, vocabulary=locate(how.vocabulary, how.storage_options))
    source: Any = locate(A, how.storage_options) if is_path(A) else open_source(A, how)
    how = how if is_path(A) else ReadOptions()
    paths = input_paths(source, how)
    if checkpoint is None:
        checked = checked.seeded()  # a second run, after a fault, is then the same as the first
    else:
        check_output(checkpoint, True, paths, must_be_writable=False)
    if output:
        check_output(output, force, paths)
        if output.suffix.lower() == EIGENVEC:
            raise ValueError(
                f"a job saves no scores; name another output, and write {output.name} from that "
                "with `am24 transform`"
            )
    stamp = stamp_of_file(output)
    order = Order(id, source, how, checked, typed, checkpoint, cache, output, stamp, Path(), panel)
    entry = Entry(id, redacted(paths[0]) if paths else "an array", time.time())
    try:
        plain = {name: _plain(name, value) for name, value in given.items()}
        plain["random_state"] = checked.random_state
        entry.order = {"source": _plain_source(A), "options": plain, "stamp": stamp}
    except _NotKeptError as error:
        entry.obstacle = str(error)
    return order, entry


def _panel_asked_for(options: dict[str, Any], checkpoint: Path | None) -> PanelOptions | None:
    """Takes a panel's own out of the options."""
    own = {f.name: options.pop(f.name) for f in fields(PanelOptions) if f.name in options}
    if own and "n_columns" not in own:
        raise ValueError(f"{listing(own)} is for a panel; give n_columns too, or leave it out")
    others = [name for name in options if name not in SHARED] + ["checkpoint"] * bool(checkpoint)
    if own and others:
        raise ValueError(f"a panel does not take {listing(others)}; leave that out, or n_columns")
    return PanelOptions(**own) if own else None


def start(client: Any, order: Order, entry: Entry) -> None:
    with explaining_faults(client):
        mark_as_service(client)
        folder = ask(client, "add", entry, private_folder(home() / "jobs") / "unrecorded")
        needed = [] if is_path(order.source) else futures_of(whole_of(order.source)._array)
        task = replace(order, folder=Path(folder))
        future = client.submit(task, key=("am24-job", order.id), priority=1)
        client.publish_dataset({"future": future, "needs": needed}, name=PREFIX + order.id)


def take_up_record(client: Any, folder: Path) -> None:
    """Finished jobs can be fetched again. The others go on, or fail with the reason."""
    ask(client, "record_in", folder)
    for entry in read_entries(folder):
        if entry.status in OPEN:
            try:
                start(
                    client,
                    _order_again(entry),
                    replace(
                        entry,
                        status="waiting",
                        restarts=entry.restarts + (entry.status == "running"),
                    ),
                )
                notice(f"job {entry.id} goes on")
                continue
            except (ValueError, OSError, TypeError) as error:
                entry.status = "failed"
                entry.note = f"job {entry.id} cannot go on after the service's restart: {error}"
                notice(entry.note)
        ask(client, "add", entry, folder)


def _order_again(entry: Entry) -> Order:
    if entry.order is None:
        raise ValueError(f"{entry.obstacle}, which the record does not keep; submit it again")
    order = order_of(entry.id, entry.order["source"], entry.order["options"], force=True)[0]
    return replace(order, stamp=entry.order["stamp"])


class _NotKeptError(Exception):
    pass


def _plain_source(A: Any) -> Any:
    if isinstance(A, list | tuple) and A and all(map(is_path, A)):
        return list(map(_plain_source, A))
    if not is_path(A):
        raise _NotKeptError("its matrix was an object of the client's")
    return _without_secret(locate(A).url)


def _plain(name: str, value: Any) -> Any:
    """As JSON. A file is known by its absolute path."""
    if name == "storage_options" and value:
        raise _NotKeptError("it needs storage_options")
    value = value.path if isinstance(value, SideFile) else value
    is_place = name in (*_PLACES, "vocabulary") and value is not None
    if is_place or isinstance(value, os.PathLike) or (name in _MAY_BE_FILES and is_file(value)):
        return _without_secret(locate(value).url)
    if isinstance(value, np.ndarray | np.generic) and value.size <= _LONGEST_LIST:
        value = value.tolist() if value.dtype.kind in "biuf" else value
    if isinstance(value, list | tuple):
        return [_plain("", member) for member in value]
    if (
        name == "random_state"
        or isinstance(value, str | int | float | None)
        or (isinstance(value, dict) and not value)
    ):
        return value
    raise _NotKeptError(f"it was given {name or 'an option'} as an object of the client's")


def _without_secret(url: str) -> str:
    if redacted(url) != url:
        raise _NotKeptError("its URL has a password or a query")
    return url
