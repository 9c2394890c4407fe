"""The paper's cluster input: files NAME.I-J, each a line `rows;columns` and then the rows."""

import re
from pathlib import Path

import numpy as np

from ...core.arrays import Floats
from ...support.importing import da, dask
from ..dataset import Dataset, check_size
from ..locations import Location
from ..options import ReadOptions, listing
from .text import TextFile

_NAME = re.compile(r"(.+)\.(\d+)-(\d+)(\.gz)?")
_SIZES = re.compile(r"(\d{1,30}) *; *(\d{1,30})[ ;]*", re.ASCII)


def block_files(where: str) -> dict[tuple[int, int], str]:
    """From their directory, their common NAME, or any one of them."""
    path, own = Path(where), _NAME.fullmatch(Path(where).name)
    folder, stem = (path, None) if path.is_dir() else (path.parent, own[1] if own else path.name)
    matches = [_NAME.fullmatch(file.name) for file in folder.iterdir()] if folder.is_dir() else []
    blocks = [match for match in matches if match and stem in (None, match[1])]
    if len(stems := sorted({match[1] for match in blocks})) > 1:
        raise ValueError(f"{where} holds several grids of blocks; name one of {listing(stems)}")
    return {(int(match[2]), int(match[3])): str(folder / match[0]) for match in blocks}


def files(where: Location, options: ReadOptions) -> tuple[Location, ...]:
    return tuple(map(Location, sorted(block_files(where).values())))


def read(where: Location, options: ReadOptions) -> Dataset:
    if where.is_remote:
        raise ValueError(f"a grid of blocks is not read from a URL; copy {where} here")
    files = block_files(where)
    if not files:
        raise FileNotFoundError(f"there are no blocks named NAME.I-J at {where}; check the name")
    height, width = (max(index) + 1 for index in zip(*files, strict=True))
    if height * width != len(files):
        i, j = next((i, j) for i in range(height) for j in range(width) if (i, j) not in files)
        raise FileNotFoundError(f"block {i}-{j} of the grid {where} is missing; get it again")
    shapes = {place: _shape(file) for place, file in files.items()}
    for (i, j), shape in shapes.items():
        if shape != (expected := (shapes[i, 0][0], shapes[0, j][1])):
            raise ValueError(
                f"{files[i, j]} claims {shape[0]} × {shape[1]}, but its neighbours leave room for "
                f"{expected[0]} × {expected[1]}; correct its header"
            )
    blocks = {
        place: da.from_delayed(dask.delayed(_read)(files[place], shape), shape, np.float64)
        for place, shape in shapes.items()
    }
    return Dataset(da.block([[blocks[i, j] for j in range(width)] for i in range(height)]))


def _shape(file: str) -> tuple[int, int]:
    sizes = _SIZES.fullmatch(next(TextFile(Location(file)).head(1)[0].lines(), (0, ""))[1])
    if sizes is None:
        raise ValueError(f"{file} does not begin with a line `rows;columns`; check the file")
    n, p = int(sizes[1]), int(sizes[2])
    check_size(file, n, p, n * p)
    return n, p


def _read(file: str, shape: tuple[int, int]) -> Floats:
    lines = (line for block in TextFile(Location(file)).blocks() for line in block.lines())
    next(lines)
    rows = []
    for number, line in lines:
        cells = line.removesuffix(";").split(";")
        try:
            if len(cells) != shape[1] or "_" in line:
                raise ValueError(f"it has {len(cells)} cells")
            rows.append(np.array(cells, np.float64))
        except ValueError as error:
            raise ValueError(
                f"{file}, line {number}: expected {shape[1]} numbers, but {error}; "
                "correct it, or get the file again"
            ) from None
    if len(rows) != shape[0]:
        raise ValueError(
            f"{file} has {len(rows)} rows, but its header says {shape[0]}; get the file again"
        )
    return np.reshape(rows, shape)
