"""Making a Dataset that holds its first read."""

import hashlib
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..core.column_choice import ColumnChoice
from ..core.moments import NonFiniteError
from ..first_read.cache import Cache
from ..first_read.contents import FirstRead
from ..first_read.persisted import Persisted
from ..support.files import PathLike
from ..support.stamps import stamp_at_opening, stamp_of
from ..tiles.meter import Meter
from ..tiles.sources import is_in_memory
from .labels import label


def to_be_persisted(
    data: Any, directory: PathLike | None, choice: ColumnChoice | None = None
) -> Any:
    """The same Dataset, whose first solve will leave its first read to the others."""
    if data._first_read and directory is None:
        return data
    stamp, cache = stamp_of(data._paths), None
    if directory is not None:
        key = _key(data)
        cache = Cache(_checked(directory, data, key), key, stamp)
    return replace(data, _persisted=Persisted(data._array, data._paths, stamp, cache, choice))


def filled(
    data: Any,
    client: Any,
    device: str | None = None,
    meter: Meter | None = None,
    progress: bool | None = None,
) -> FirstRead:
    """Make the first read now."""
    try:
        return data._persisted.fill(client, device, meter or Meter(), progress, label(data))  # type: ignore[no-any-return]
    except NonFiniteError as error:
        names = data.feature_names
        named = "" if names is None else f" ({names[error.args[0]]!r})"
        raise ValueError(
            f"column {error.args[0]}{named} holds infinity or a value too large to square; remove "
            "or repair it"
        ) from None


def _checked(directory: PathLike, data: Any, key: str) -> Path:
    if not data._paths or is_in_memory(data._array) or any("://" in p for p in data._paths):
        raise ValueError(
            "a cache is kept only of a local file that is read lazily, and not of text, a URL or "
            "an object, whose changes could not be seen in time; give the path of such a file, "
            "or make one with `am24 convert`"
        )
    if data._stamp and data._stamp != stamp_at_opening(data._paths):
        raise OSError(f"{data._paths[0]} has changed since it was opened; open it again")
    folder = Path(directory).expanduser().resolve()
    for source in (Path(path).resolve() for path in data._paths):
        if folder.is_relative_to(source):
            raise ValueError(f"a cache in {folder} would change the input; name another directory")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not any(folder.glob(f"am24-{key}-*")):  # else it need only be read
            tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise OSError(
            f"cannot keep a cache in {folder}: {error.strerror}; name another directory"
        ) from None
    return folder


def _key(data: Any) -> str:
    """The names tell which of a table's columns were set aside as weights or covariates."""
    paths = [str(Path(path).resolve()) for path in data._paths]
    digest = hashlib.sha256(repr((paths, data._reading, data.shape, str(data.dtype))).encode())
    digest.update(b"".join(map(str.encode, map(str, data._provenance.fingerprint()))))
    if data._table and data._table.holds_the_matrix and data.feature_names is not None:
        digest.update(repr(data.feature_names.tolist()).encode())
    return digest.hexdigest()[:16]
