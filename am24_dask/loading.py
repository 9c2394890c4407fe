"""Opening a saved result or panel."""

from pathlib import Path
from typing import Any

from .io.results import panel_files
from .io.results.exports import result_archive
from .io.results.result_files import read_result
from .panel_result import Panel
from .result import Result
from .support.files import PathLike


def load(path: PathLike) -> Any:
    """Read what `Result.save`, `Panel.save` or a command's ``--output`` wrote.

    Returns
    -------
    Result or Panel
        As it was saved, by this release or an earlier one.

    Examples
    --------
    >>> result.save("wine.am24")
    >>> am.load("wine.am24").components.nnz
    8
    """
    with result_archive(Path(path).expanduser()) as archive:
        if panel_files.ARCHIVE.is_kind_of(archive):
            return Panel(**panel_files.read_panel(archive))
        return Result(**read_result(archive))
