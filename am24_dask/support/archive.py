"""The container of results and checkpoints: a NumPy .npz with a JSON header, and no pickle."""

import json
import zipfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .files import replacing


@dataclass(frozen=True)
class Archive:
    kind: str
    version: int

    def write(self, path: Path, header: dict[str, Any], arrays: dict[str, Any]) -> None:
        header = {"format": f"am24-{self.kind}", "version": self.version} | header
        with replacing(path) as draft, draft.open("wb") as file:
            text = np.frombuffer(json.dumps(header).encode(), np.uint8)
            np.savez(file, allow_pickle=False, header=text, **arrays)

    def is_kind_of(self, path: Path) -> bool:
        """By the header alone. A damaged file is of no kind, and reading it will say why."""
        with suppress(Exception), zipfile.ZipFile(path) as file, file.open("header.npy") as member:
            return bool(json.loads(np.load(member).tobytes())["format"] == f"am24-{self.kind}")
        return False

    def read(self, path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
        with path.open("rb") as file:
            try:
                file.read(1)  # a disk's fault shows here, where zipfile would call it damage
                if not zipfile.is_zipfile(file):
                    raise ValueError("no archive, or one that was cut off")
                file.seek(0)
                with np.load(file, allow_pickle=False) as members:
                    arrays = dict(members)
                header = json.loads(arrays.pop("header").tobytes())
                kind, version = header["format"], int(header["version"])
            except Exception as error:  # whatever damage makes zip, NumPy or JSON raise
                raise self.damaged(path, error) from error
        if kind != f"am24-{self.kind}":
            raise ValueError(f"{path} is an {kind} file, not an am24-{self.kind}; name another")
        if version > self.version:
            raise ValueError(
                f"{path} has format version {version}, from a newer am24-dask; this one reads up "
                f"to version {self.version}, so upgrade it"
            )
        return header, arrays

    def damaged(self, path: Path, cause: Exception) -> ValueError:
        return ValueError(
            f"{path} is not an am24 {self.kind}, or is damaged ({cause}); "
            "check the name, or make it again"
        )
