"""UCI bag-of-words: three lines of sizes, and then a document, a word and a count on each."""

from itertools import islice

import numpy as np

from ..dataset import check_size
from ..locations import Location
from ..options import ReadOptions
from .entry_lines import EntryLines, is_count, read_vocabulary, vocabulary_path
from .streams import EntryStream
from .text import TextFile


def read(where: Location, options: ReadOptions) -> EntryStream:
    file = TextFile(where)
    header = list(islice(file.head(8)[0].lines(), 3))
    sizes = [line for _, line in header]
    if len(sizes) < 3 or not all(map(is_count, sizes)):
        raise ValueError(
            f"{where} does not begin with three lines that count its documents, words and entries; "
            "check the file, or give another --format"
        )
    n, p, count = map(int, sizes)
    check_size(where, n, p, count)
    body = EntryLines(file, header[-1][0], (n, p), count, np.dtype(np.float64))
    return EntryStream(
        file, (n, p), count, body.dtype, read_vocabulary(where, options, p), body.read
    )


def files(where: Location, options: ReadOptions) -> tuple[Location, ...]:
    return tuple(filter(None, [where, vocabulary_path(where, options)]))
