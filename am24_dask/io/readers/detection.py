"""Telling what a source is, from its content where that says, and from its name otherwise."""

import re
import zipfile
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path, PurePosixPath

from ...support.notices import notices_to
from ..locations import Location
from ..options import ReadOptions, reading
from .block_grid import block_files
from .formats import FOREIGN, FORMATS, Format
from .text import TextFile, looks_binary

ZARR_MARKS = "zarr.json", ".zarray", ".zgroup"
_HDF5_OFFSETS = 512, 1024, 2048  # after a user block


def detect(where: Location, options: ReadOptions) -> tuple[Location, Format, ReadOptions]:
    """A path that leads on into a file becomes that file and a key."""
    if options.format is not None and options.format not in FORMATS:
        raise ValueError(f"unknown format {options.format!r}; choose from {', '.join(FORMATS)}")
    with reading(where) if where.is_remote else nullcontext():
        file, inner = _enclosing_file(where)
        is_zarr = file is None and is_zarr_node(where)
    if inner:
        options = replace(options, key="/".join(filter(None, [inner, options.key])))
    name = options.format or ("zarr" if is_zarr else _of_file(file) if file else _of_folder(where))
    if name == "mtx" and not options.format and _has_barcodes(where):
        name = _of_10x_matrix(where, options)
    return file or where, FORMATS[name], options


def is_zarr_node(where: Location) -> bool:
    return any((where / mark).is_file() for mark in ZARR_MARKS)


def netcdf_files(files: list[Location]) -> list[Location]:
    """By their names; or else by their content, since some models give theirs no suffix."""
    named = [file for file in files if file.lower().endswith(FORMATS["netcdf"].suffixes)]
    if named or not files or (not _begins_as_netcdf(files[0]) and not _begins_as_netcdf(files[-1])):
        return named
    return list(filter(_begins_as_netcdf, files))


def _begins_as_netcdf(file: Location) -> bool:
    with reading(file), file.open() as opened:
        start = opened.read(4)
    is_unnamed_hdf5 = start == b"\x89HDF" and not file.lower().endswith(FORMATS["hdf5"].suffixes)
    return is_unnamed_hdf5 or start.startswith(FORMATS["netcdf"].magic)


def sample_prefix(name: str, exists: Callable[[str], bool]) -> str | None:
    """The longest beginning of a matrix's name under which there are barcodes too."""
    stem = name.removesuffix(".gz")
    if stem.endswith("matrix.mtx"):  # others in the folder belong to other samples
        prefixes = [stem.removesuffix("matrix.mtx")]
    else:
        folder = stem.rfind("/") + 1
        ends = (mark.end() for mark in re.finditer(r"[-_.]", stem) if mark.end() > folder)
        prefixes = [stem[:end] for end in sorted([folder, *ends], reverse=True)]
    return next((prefix for prefix in prefixes if exists(f"{prefix}barcodes.tsv")), None)


def _has_barcodes(where: Location) -> bool:
    def exists(name: str) -> bool:
        return bool(folder and any((folder / one).is_file() for one in (name, f"{name}.gz")))

    folder = where.parent
    return sample_prefix(where.name, exists) is not None


def _of_10x_matrix(where: Location, options: ReadOptions) -> str:
    """Its rows are genes. Whoever transposes it, or names its columns, has seen to that."""
    return "mtx" if options.transpose or options.vocabulary else "10x"


def _enclosing_file(where: Location) -> tuple[Location | None, str]:
    place, inner = where, ""
    while not place.is_file():
        if place.parent is None or (not place.is_remote and Path(place).exists()):
            return None, ""
        if place.is_remote and "." not in "".join(place.parent.split("/")[3:]):
            return None, ""  # no folder above is named like a file, so none is asked for
        place, inner = place.parent, f"{place.name}/{inner}"
    return place, inner.strip("/")


def _of_folder(where: Location) -> str:
    if not where.is_remote:
        path = Path(where)
        if block_files(where):
            return "grid"
        for ending, name in ((".bed", "plink"), (".pgen", "pgen")):
            if Path(f"{where}{ending}").is_file():
                return name
        if not path.exists():
            raise FileNotFoundError(f"{where} does not exist; check the name")
        if not path.is_dir():
            raise OSError(f"{where} is not a regular file; save the data to one first")
    with reading(where):
        files = where.files()
    names = [file.name.lower().removesuffix(".gz") for file in files]
    endings = {
        ".parquet": "parquet",
        "matrix.mtx": "10x",
        "barcodes.tsv": "10x",
        ".bed": "plink",
        ".pgen": "pgen",
    }
    for ending, name in endings.items():
        if any(file.endswith(ending) for file in names):
            return name
    if netcdf_files(files):
        return "netcdf"
    for file in [file for file in files if not file.name.startswith("_")][:1]:
        with reading(file), file.open() as opened:
            if opened.read(4) == b"PAR1":
                return "parquet"
    return "zarr"


def _of_file(where: Location) -> str:
    with reading(where), where.open() as file:
        start = file.read(4096)
    suffix = PurePosixPath(where.name).suffix.lower()
    by_name = next((name for name, kind in FORMATS.items() if suffix in kind.suffixes), None)
    by_content = next((n for n, kind in FORMATS.items() if start.startswith(kind.magic)), None)
    if not by_content and any(start.startswith(b"\x89HDF", at) for at in _HDF5_OFFSETS):
        by_content = "hdf5"
    if by_content == "hdf5" and by_name in ("netcdf", "loom"):  # HDF5 inside
        return by_name
    if start.startswith(b"PK\x03\x04"):
        return _of_archive(where)
    _refuse_foreign(where, start)
    if start[16:20] == b"bgen" or suffix == ".bgen":
        raise ValueError(
            f"{where} is BGEN, which is not read; convert it: plink2 --bgen FILE ref-first "
            "--sample FILE.sample --make-pgen --out NAME"
        )
    if by_name == "pgen":  # which may be in the layout of a .bed
        return by_name
    if by_content or by_name:
        return by_content or by_name or ""
    if suffix == ".mat" and looks_binary(start):  # version 4 has no mark
        return "mat"
    if not where.is_remote and where in block_files(where).values():
        return "grid"
    return _of_text(where)


def _of_archive(where: Location) -> str:
    with reading(where), where.open() as file:
        names = zipfile.ZipFile(file).namelist()
    if any(name.endswith(ZARR_MARKS) for name in names):
        return "zarr"
    if "xl/workbook.xml" in names:
        return "xlsx"
    if any(name.endswith(".npy") for name in names):
        return "npz"
    raise ValueError(
        f"{where} is a zip archive, or a spreadsheet other than .xlsx; unpack it, or save it as CSV"
    )


def _refuse_foreign(where: Location, start: bytes) -> None:
    for magic, (kind, way_out) in FOREIGN.items():
        if start.startswith(magic) and (looks_binary(start) or len(magic[0]) > 4):
            raise ValueError(f"{where} is {kind}, which is not read; {way_out}")


def _of_text(where: Location) -> str:
    start = (file := TextFile(where)).start()
    _refuse_foreign(where, start)
    if looks_binary(start):
        raise ValueError(
            f"{where} is a binary file of a kind that is not read; save it as one of "
            f"{', '.join(FORMATS)}, or if it is one, name that with --format"
        )
    with notices_to(lambda message: None):  # the reader will say it
        head = file.head(4)[0]
    lines = [line.split() for line in head.text[:1000].decode(errors="ignore").splitlines()]
    lines = [cells for cells in lines if cells][:4]
    if ".mtx" in PurePosixPath(where.name).suffixes or (
        lines and lines[0][0].lower().startswith("%%matrixmarket")
    ):
        return "mtx"
    counted = list(map(len, lines)) == [1, 1, 1, 3] and all(cells[0].isdigit() for cells in lines)
    return "bag-of-words" if counted or where.name.startswith("docword") else "csv"
