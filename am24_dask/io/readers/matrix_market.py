"""Matrix Market."""

from io import BytesIO

import numpy as np
import scipy.io

from ..dataset import Dataset, check_size
from ..locations import Location
from ..options import ReadOptions, reading
from .entry_lines import EntryLines, is_count, read_vocabulary, vocabulary_path
from .streams import EntryStream
from .text import TextFile

_MIRRORS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}
_FIELDS = "real", "double", "integer", "unsigned-integer", "pattern"


def read(where: Location, options: ReadOptions) -> EntryStream | Dataset:
    file = TextFile(where)
    lines = file.head(1000)[0].lines()
    banner = next(lines)[1].lower().split()
    number, line = next(((k, line) for k, line in lines if line[0] != "%"), (0, ""))
    dense, sizes = banner[2:3] == ["array"], line.split()
    whole = len(sizes) == (2 if dense else 3) and all(map(is_count, sizes))
    if len(banner) != 5 or banner[:2] != ["%%matrixmarket", "matrix"] or not whole:
        raise ValueError(f"{where} lacks a Matrix Market banner or size line; check the file")
    if banner[3] not in _FIELDS or banner[4] not in _MIRRORS:
        raise ValueError(f"{where} is {banner[3]} and {banner[4]}; the matrix must be real")
    n, p = int(sizes[0]), int(sizes[1])
    count = n * p if dense else int(sizes[2])
    check_size(where, n, p, count)
    if _MIRRORS[banner[4]] and n != p:
        raise ValueError(f"{where} claims to be {banner[4]} but is {n} × {p}; correct its header")
    names = read_vocabulary(where, options, p) if options.vocabulary else None
    if dense:
        text = b"".join(block.text for block in file.blocks())
        with reading(where):
            if len(text) < count:  # checked before SciPy allocates for the claim
                raise ValueError(f"too short for {count:,} entries")
            values = scipy.io.mmread(BytesIO(text.replace(b"unsigned-integer", b"real", 1)))
        return Dataset(values, names)
    pattern, mirror = banner[3] == "pattern", _MIRRORS[banner[4]]
    body = EntryLines(file, number, (n, p), count, np.dtype(np.float64), pattern, mirror)
    return EntryStream(file, (n, p), count * (1 + abs(mirror)), body.dtype, names, body.read)


def files(where: Location, options: ReadOptions) -> tuple[Location, ...]:
    return tuple(filter(None, [where, vocabulary_path(where, options)]))
