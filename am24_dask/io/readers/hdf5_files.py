"""Opening HDF5 files, here or at a URL."""

import gc
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from ...support.extras import require
from ..locations import Location
from ..options import reading
from .trees import Tree


@contextmanager
def opened_tree(where: Location) -> Iterator[Tree]:
    with ExitStack() as stack:
        with reading(where):
            root = stack.enter_context(_Node(where, "/")())
        yield Tree(where, root, partial(_Node, where))


def linked_names(where: Location) -> list[str]:
    """Of the files that its external links, virtual datasets and external storage name."""
    h5py, names = require("h5py", "hdf5"), list[str]()

    def note(key: str, link: Any) -> None:
        if isinstance(link, h5py.ExternalLink):
            names.append(link.filename)
        elif isinstance(link, h5py.HardLink) and isinstance(node := root[key], h5py.Dataset):
            names.extend(name for name, _, _ in node.external or ())
            names.extend(s.file_name for s in (node.virtual_sources() if node.is_virtual else ()))

    # The reader explains what is wrong with a file.
    with suppress(OSError, KeyError, RuntimeError, ValueError), _Node(where, "/")() as root:
        root.visititems_links(note)
    return names


@dataclass(frozen=True)
class _Node:
    """An open HDF5 file cannot be sent to a worker."""

    where: Location
    key: str

    @contextmanager
    def __call__(self) -> Iterator[Any]:
        h5py = require("h5py", "hdf5")
        with suppress(ImportError):
            import hdf5plugin  # noqa: F401 (it registers more compressions)
        with (
            self.where.open() if self.where.is_remote else nullcontext(self.where.url) as source,
            h5py.File(source if isinstance(source, str) else _Remote(source), "r") as file,
        ):
            yield file[self.key]


class _Remote:
    """h5py holds its lock while it waits for fsspec's thread. If a garbage collection on that
    thread then freed any object of h5py's, each would wait for the other for ever.
    """

    def __init__(self, file: Any) -> None:
        self._file, self.seek, self.tell = file, file.seek, file.tell

    def read(self, size: int = -1) -> bytes:
        was_enabled = gc.isenabled()  # h5py's lock lets only one thread in here
        gc.disable()
        try:
            return self._file.read(size)  # type: ignore[no-any-return]
        finally:
            if was_enabled:
                gc.enable()
