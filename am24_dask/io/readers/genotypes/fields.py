"""PLINK's tables of variants and of people."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from ...chromosomes import as_stated
from ...locations import Location
from ...options import reading
from ..text import TextFile

BIM = "chromosome", "id", "centimorgans", "position", "allele_1", "allele_2"
FAM = "fid", "iid", "father", "mother", "sex", "pheno"
_UNKNOWN = "NA", "NAN", "NONE", "-9", "-9.0"
_OF_FEW_VALUES = "chromosome", "allele_1", "allele_2"
_OUR_NAMES = {"chrom": "chromosome", "pos": "position", "alt": "allele_1", "ref": "allele_2"}


def read_fields(where: Location, names: Sequence[str]) -> pd.DataFrame:
    """A table of text without a header, whose fields are parted by tabs or spaces."""
    with suppress(pa.ArrowInvalid):  # as PLINK itself writes it
        if not _is_quoted(table := _parsed(where.url, names, 0)):
            return _with_gaps(table)
    text = b"".join(block.text for block in TextFile(where).blocks()).replace(b'"', b"")
    text = b"\n".join(b"\t".join(line.split()) for line in text.splitlines() if line[:1] != b"#")
    names = _for_width(names, len(text.lstrip().partition(b"\n")[0].split()))
    try:
        return _with_gaps(_parsed(pa.BufferReader(text), names, 0))
    except pa.ArrowInvalid as error:
        raise ValueError(
            f"{where} must have {len(names)} fields on each line ({str(error)[:120]}); correct it"
        ) from None


def read_headed_fields(where: Location, otherwise: Sequence[str]) -> pd.DataFrame:
    """PLINK 2 names the fields in the last line that begins with #. It may be compressed."""
    with reading(where), pa.input_stream(where.url) as stream:
        start = stream.read(2**24)
    comments = next((k for k, line in enumerate(start.splitlines()) if line[:1] != b"#"), 0)
    if not comments:
        return read_fields(where, otherwise)
    header = start.splitlines()[comments - 1].decode().lstrip("#").split()
    is_ours = {"fid", "iid", "sex", "id", *_OUR_NAMES}.__contains__
    names = [_OUR_NAMES.get(n.lower(), n.lower()) if is_ours(n.lower()) else n for n in header]
    needed = {*otherwise} - {"centimorgans"} if "position" in otherwise else {"iid"}
    if not needed <= {*names}:
        heads = "#CHROM, POS, ID, REF and ALT" if "position" in otherwise else "IID"
        raise ValueError(f"the header of {where} must name {heads}, parted by tabs; correct it")
    with suppress(pa.ArrowInvalid):
        table = _parsed(where.url, names, comments, "chromosome" in names)
        return _with_species(table, start) if "chromosome" in names else _with_numbers(table)
    table = read_fields(where, names)
    return _with_species(table, start) if "chromosome" in names else _with_numbers(table)


def _for_width(names: Sequence[str], width: int) -> Sequence[str]:
    """As PLINK 2 reads them: variants may lack centimorgans, and people have any phenotypes."""
    if names == BIM and width == len(BIM) - 1:
        return [name for name in BIM if name != "centimorgans"]
    if names == FAM and width >= len(FAM) - 1:
        return [*FAM, *(f"pheno{k}" for k in range(2, width))][:width]
    return names


def _with_species(variants: pd.DataFrame, comments: bytes) -> pd.DataFrame:
    if stated := re.search(rb"(?m)^##chrSet=<.*autosomePairCt=(\d+)", comments):
        variants["chromosome"] = as_stated(variants["chromosome"], int(stated[1]))
    return variants


def _with_gaps(table: pd.DataFrame) -> pd.DataFrame:
    """In the phenotypes and covariates of people."""
    for name in set(table) - {*BIM, *FAM[:-1]} if "iid" in table else ():
        table[name] = table[name].mask(table[name].str.upper().isin(_UNKNOWN))
    return table


def _parsed(
    source: Any, names: Sequence[str], skip: int, is_of_variants: bool = False
) -> pd.DataFrame:
    kinds = dict.fromkeys(names, pa.string()) | {"position": pa.float64()}
    kinds |= dict.fromkeys(_OF_FEW_VALUES, pa.dictionary(pa.int32(), pa.string()))
    is_of_variants |= names == BIM
    wanted = [name for name in BIM if name != "centimorgans"] if is_of_variants else None
    kept_in_arrow = {pa.string(): pd.ArrowDtype(pa.string())} if is_of_variants else {}
    pool = pa.system_memory_pool()  # Arrow's own would keep much of what is freed
    table = pyarrow.csv.read_csv(
        source,
        pyarrow.csv.ReadOptions(column_names=list(names), skip_rows=skip),
        pyarrow.csv.ParseOptions(delimiter="\t", quote_char=False),
        pyarrow.csv.ConvertOptions(column_types=kinds, include_columns=wanted),
        pool,
    ).to_pandas(pool, types_mapper=kept_in_arrow.get)
    pool.release_unused()  # the parser's buffers are several times the file
    return table


def _is_quoted(table: pd.DataFrame) -> bool:
    """As R writes it by default."""
    return any(str(value).startswith('"') for value in table.head(1).to_numpy().ravel())


def _with_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """A .psam may hold covariates."""
    for name in set(table := _with_gaps(table)) - {*BIM, *FAM}:
        with suppress(ValueError):
            table[name] = table[name].astype(float)
    return table
