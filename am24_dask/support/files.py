"""Writing files so that a crash or a mistake loses nothing."""

import errno
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias
from uuid import uuid4

from .notices import notice

PathLike: TypeAlias = str | os.PathLike[str]
_FORMATS = (
    *(".csv", ".tsv", ".tab", ".txt", ".gz", ".xlsx", ".parquet", ".json", ".npy", ".mat", ".rds"),
    *(".h5", ".hdf5", ".h5ad", ".nc", ".zarr", ".pkl", ".html", ".pdf", ".png", ".svg"),
)
_OF_WRITING = errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS


def check_output(
    path: PathLike,
    force: bool,
    inputs: Iterable[PathLike] = (),
    store: bool = False,
    must_be_writable: bool = True,
) -> Path:
    """Refuse now what could not, or must not, be written later."""
    path = Path(path).expanduser()
    for source in (Path(source).expanduser() for source in inputs):
        here, there = path.resolve(), source.resolve()
        same = path.exists() and source.exists() and path.samefile(source)
        if same or here.is_relative_to(there) or there.is_relative_to(here):
            raise ValueError(f"writing {path} would change the input {source}; name another output")
    if path.is_dir() and not (store and _is_store_or_empty(path)):
        raise IsADirectoryError(f"{path} is a directory; name another output")
    if path.exists() and not (path.is_dir() or path.is_file()):
        raise OSError(f"{path} is not a regular file; name another output")
    if path.exists() and not force:
        raise FileExistsError(f"{path} exists; name another output, or use --force (force=True)")
    try:
        if must_be_writable:
            tempfile.TemporaryFile(dir=path.resolve().parent).close()
    except OSError as error:
        raise type(error)(
            f"cannot write {path}: {error.strerror} ({path.parent}); name another output"
        ) from None
    return path


def notice_other_format(path: Path, written: str, *own_suffixes: str) -> None:
    """Where a name promises a format that is not the one that is written."""
    if (suffix := path.suffix.lower()) in _FORMATS and suffix not in own_suffixes:
        notice(
            f"{path.name} is written as {written}, whatever its name says; the manual lists the "
            "names that choose another format"
        )


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A place to make a file or a directory, which becomes ``path`` only once it is whole."""
    path = path.resolve()
    draft = path.with_name(f".{path.name[:100]}.{uuid4().hex[:8]}.part")
    displaced = draft.with_suffix(".old")
    try:
        yield draft
        if draft.is_file():
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
        elif path.exists():  # a directory cannot replace anything in one step
            path.rename(displaced)
        draft.replace(path)
    except OSError as error:  # it would name the draft, or nothing
        if error.errno in _OF_WRITING or str(draft) in str(error.filename):
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise
    finally:
        if displaced.exists() and not path.exists():
            displaced.rename(path)
        _remove(draft)
        _remove(displaced)


def _is_store_or_empty(path: Path) -> bool:
    marks = ("zarr.json", ".zarray", ".zgroup")
    return any((path / mark).exists() for mark in marks) or not any(path.iterdir())


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        with suppress(FileNotFoundError, NotADirectoryError):
            path.unlink()
