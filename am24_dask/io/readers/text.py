"""The one place where text is read: unzipped, decoded, and cut into blocks of whole lines."""

import codecs
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from itertools import chain
from typing import IO, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from ...support.notices import notice
from ..locations import Location
from ..options import reading

BLOCK_BYTES = 2**22
_LONGEST_LINE = 2**30
_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"BZh9": "bz2", b"\x28\xb5\x2f\xfd": "zstd"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_Parsed = TypeVar("_Parsed")


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    """Only the bytes that are not UTF-8, so that one stray byte spoils no other name."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("am24-windows", _as_windows)


class Block(NamedTuple):
    text: bytes  # UTF-8, with lines that end in \n or \r\n
    line: int  # the number of its first line, from 1
    share: float = 1.0  # of the file, that has been read with it

    def lines(self) -> Iterator[tuple[int, str]]:
        """Those that are not blank, stripped, with their numbers."""
        for number, line in enumerate(self.text.decode().split("\n"), self.line):
            if line := line.strip():
                yield number, line

    def after(self, line: int) -> "Block":
        """What follows that line."""
        count = line + 1 - self.line
        pieces = self.text.split(b"\n", count)
        return Block(pieces[-1] if len(pieces) > count else b"", line + 1, self.share)


class TextFile:
    def __init__(self, where: Location, encoding: str | None = None, quoted: bool = False) -> None:
        """In a ``quoted`` file, a line break between double quotes ends no block."""
        self.where, self._encoding, self._quoted = where, encoding, quoted
        self._guessed = False
        self._share = 0.0

    def blocks(self) -> Iterator[Block]:
        line, rest = 1, b""
        for piece in self._utf8_or_legacy():
            rest += piece
            end = self._last_line_end(rest)
            if end:
                text, rest = self._finished(rest[:end], line), rest[end:]
                yield Block(text, line, self._share)
                line += int(np.count_nonzero(np.frombuffer(text, np.uint8) == 10))
            elif len(rest) > _LONGEST_LINE:
                raise ValueError(
                    f"{self.where}, line {line}: no end of line, or of a quote, within the limit "
                    f"of {_LONGEST_LINE:,} bytes; check the file"
                )
        if rest := rest.rstrip(b"\x1a"):  # the end-of-file mark of DOS
            yield Block(self._finished(rest + b"\n", line), line)

    def start(self) -> bytes:
        """The first bytes, unzipped."""
        return next(self._unzipped(), b"")[:4096]

    def _open(self) -> IO[bytes]:
        return self.where.open()

    def head(self, n_lines: int) -> tuple[Block, Iterator[Block]]:
        """A first block with at least so many lines, if the file has them, and the others."""
        blocks, text = self.blocks(), b""
        for block in blocks:
            text += block.text
            if text.count(b"\n") >= n_lines or (
                len(text) > 8 * BLOCK_BYTES and text.count(b"\n") > 4
            ):
                break
        if not text.strip():
            raise ValueError(f"{self.where} is empty; check the file")
        return Block(text, 1, self._share), blocks

    def _last_line_end(self, text: bytes) -> int:
        end = text.rfind(b"\n") + 1 or text.rfind(b"\r", 0, -1) + 1
        if self._quoted and b'"' in text and text.count(b'"', 0, end) % 2:
            # Inside a quoted cell; or after a stray quote, if no line end nearby is outside one.
            at, inside = end, True
            for _ in range(1000):
                before = text.rfind(b"\n", 0, max(at - 1, 0)) + 1
                inside ^= bool(text.count(b'"', before, at) % 2)
                at = before
                if at and not inside:
                    return at
        return end

    def _finished(self, text: bytes, line: int) -> bytes:
        text = text.removeprefix(codecs.BOM_UTF8) if line == 1 else text
        if b"\r" in text and text.count(b"\r") != text.count(b"\r\n"):
            text = re.sub(
                rb"\r+\n?", lambda m: b"\n" * (1 if m[0][-1:] == b"\n" else len(m[0])), text
            )
        if b"\0" in text:
            raise ValueError(
                f"{self.where} holds zero bytes, so it is damaged or is not text; get it again, or "
                "give --format or --encoding"
            )
        if text.isascii():
            return text
        try:
            text.decode()
        except UnicodeDecodeError:
            if not self._guessed:
                notice(
                    f"{self.where} is not UTF-8, so its names were read as Windows-1252; "
                    "if they look wrong, give --encoding"
                )
                self._guessed = True
            return text.decode("utf-8", "am24-windows").encode()
        return text

    def _utf8_or_legacy(self) -> Iterator[bytes]:
        pieces = self._unzipped()
        first = next(pieces, b"")
        encoding = _marked_encoding(first) or self._encoding
        if encoding is None:
            yield from chain([first], pieces)
            return
        try:
            for text in codecs.iterdecode(chain([first], pieces), encoding):
                yield text.encode()
        except UnicodeError as error:
            raise ValueError(
                f"{self.where} is cut off, or is not in {encoding} ({error}); "
                "get it again, or give another --encoding"
            ) from None

    def _unzipped(self) -> Iterator[bytes]:
        with ExitStack() as stack:
            with reading(self.where):
                file = stream = stack.enter_context(self._open())
                start, size = file.read(4), max(1, file.seek(0, 2))
                file.seek(0)
            for mark, compression in _COMPRESSIONS.items():
                if start.startswith(mark):
                    stream = stack.enter_context(pa.CompressedInputStream(file, compression))
            while True:
                with reading(self.where):
                    piece = stream.read(BLOCK_BYTES)
                if not piece:
                    return
                self._share = file.tell() / size
                yield piece


def parse_in_order(parse: Callable[[Block], _Parsed], blocks: Iterable[Block]) -> Iterator[_Parsed]:
    from ...support.threads import in_threads  # `am24 show` need not wait for Dask

    return in_threads(parse, (b for b in blocks if b.text and not b.text.isspace()))


def looks_binary(start: bytes) -> bool:
    controls = len(re.findall(rb"[\x00-\x08\x0e-\x19]", start))
    return controls > len(start) / 50 and not _marked_encoding(start)


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of most characters.
    even, odd = start[:400:2], start[1:400:2]
    if len(re.findall(rb"[ -~]", start[:400])) < len(even) / 2:  # numbers in binary do that too
        return None
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None
