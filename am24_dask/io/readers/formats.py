"""The formats that are read."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any

from ..locations import Location
from ..options import ReadOptions


@dataclass(frozen=True)
class Format:
    """Its module has ``read(where, options)``, which gives a Dataset or a stream of one.

    If it reads other files than ``where``, the module also has ``files(where, options)``.
    """

    module: str  # loaded when the format turns up, since readers import heavy libraries
    suffixes: tuple[str, ...] = ()
    magic: tuple[bytes, ...] = ()  # how its files begin
    is_table: bool = False  # its reader sees to ``exclude``, since not all columns are numbers
    takes: tuple[str, ...] = ()  # of `FOR_SOME`

    def read(self, where: Location, options: ReadOptions) -> Any:
        return import_module(f"{__package__}.{self.module}").read(where, options)

    def read_table(self, where: Location, options: ReadOptions) -> Any:
        """All columns of a table, text included, as a DataFrame."""
        return import_module(f"{__package__}.{self.module}").read_table(where, options)

    def files(self, where: Location, options: ReadOptions) -> tuple[Location, ...]:
        module = import_module(f"{__package__}.{self.module}")
        return module.files(where, options) if hasattr(module, "files") else (where,)


# The options that only some formats have a use for.
FOR_SOME = "key", "sample_dim", "vocabulary", "delimiter", "header", "skip_rows"
_KEY, _GRIDS, _LINES = ("key",), ("key", "sample_dim"), ("header", "skip_rows")
FORMATS = {
    "zarr": Format("zarr", (".zarr",), takes=_GRIDS),
    "hdf5": Format("hdf5", (".h5", ".hdf5", ".h5ad"), (b"\x89HDF",), takes=_GRIDS),
    "netcdf": Format(
        "netcdf", (".nc", ".nc4", ".cdf"), (b"CDF\x01", b"CDF\x02", b"CDF\x05"), takes=_GRIDS
    ),
    "npy": Format("npy", (".npy",), (b"\x93NUMPY",)),
    "npz": Format("npz", (".npz",), takes=_KEY),
    "parquet": Format("parquet", (".parquet",), (b"PAR1",), is_table=True),
    "csv": Format("csv.parsing", is_table=True, takes=("delimiter", *_LINES)),
    "xlsx": Format("excel", (".xlsx", ".xlsm"), is_table=True, takes=("key", *_LINES)),
    "mtx": Format("matrix_market", takes=("vocabulary",)),
    "bag-of-words": Format("bag_of_words", takes=("vocabulary",)),
    "plink": Format(
        "genotypes.bed", (".bim", ".fam"), (b"\x6c\x1b\x01", b"\x6c\x1b\x00"), takes=_KEY
    ),
    "pgen": Format("genotypes.pgen", (".pgen", ".pvar", ".psam"), (b"\x6c\x1b\x10",), takes=_KEY),
    "10x": Format("tenx", takes=_KEY),
    "loom": Format("loom", (".loom",), takes=_KEY),
    "mat": Format("matlab", (), (b"MATLAB 5.0", b"MATLAB 7.3"), takes=_KEY),
    "grid": Format("block_grid", takes=_KEY),
}

# Sound files that are not read, by how they begin, and the way out.
_TABLE = "save it as Parquet or CSV"
_ARRAY = "read it with its own library, and give the array"
FOREIGN = {
    (b"GRIB",): ("GRIB", "open it with xarray and cfgrib, or convert it to NetCDF"),
    (b"BUFR",): ("BUFR", "convert it to NetCDF"),
    (b"\x0e\x03\x13\x01",): ("HDF4", "convert it with h4toh5"),
    (b"ARROW1", b"FEA1"): ("Arrow (Feather)", _TABLE),
    (b"SQLite format",): ("an SQLite database", _TABLE),
    (b"\xd0\xcf\x11\xe0",): ("an old Excel or Office file", "save it as .xlsx or CSV"),
    (b"RDX", b"RDA", b"X\n\0\0"): ("R data", _TABLE),
    (b"$FL2", b"$FL3"): ("SPSS data", _TABLE),
    (b"<stata_dta>",): ("Stata data", _TABLE),
    (b"Obj\x01",): ("Avro", _TABLE),
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): ("a Python pickle", _ARRAY),
    (b"II*\0", b"MM\0*", b"II+\0", b"\x89PNG", b"\xff\xd8\xff"): ("an image", _ARRAY),
    (b"SIMPLE  =",): ("FITS", _ARRAY),
    (b"%PDF",): ("a PDF", _TABLE),
    (b"##fileformat=VCF",): ("VCF", "convert it: plink2 --vcf FILE --make-pgen --out NAME"),
    (b"BCF\x02",): ("BCF", "convert it: plink2 --bcf FILE --make-pgen --out NAME"),
    (b"\xfd7zXZ", b"7z\xbc\xaf", b"Rar!"): ("an archive", "unpack it first"),
}
