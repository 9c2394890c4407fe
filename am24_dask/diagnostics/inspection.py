"""Notices of components that are the best there are, and yet may not be what they seem."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from ..core.chance import PROBES
from ..core.rows import SparseRows
from ..io.alignment.sides import Side
from ..io.dataset import Dataset
from ..matrix.base import SPENT, Matrix
from ..search.state import Component
from ..support.notices import notice
from ..tiles.workers import NoProgressError
from .chance import Verdict
from .field_notices import hint_at_raw_counts, what_rows_show, what_variants_show

_MOST_ROWS = 2**25  # whose scores the driver looks at


def inspect(
    data: Dataset,
    matrix: Matrix,
    components: Sequence[Component],
    z: SparseRows,
    labels: Sequence[str],
) -> None:
    """``z`` are loadings for the unit scores."""
    rows = matrix.with_rows_at_hand() if 0 < matrix.columns.n_rows <= _MOST_ROWS else None
    _notice_rounding(matrix, components, labels)
    hint_at_raw_counts(data, matrix, rows)
    findings = defaultdict(list)
    times = Side.rows_of(data).times() if rows else None
    for k, label in enumerate(labels):
        findings[what_variants_show(components[k].answer.x, data._column_facts)].append(label)
    for first in range(
        0, len(z) if rows else 0, count := max(1, 2**21 // max(1, matrix.columns.n_rows))
    ):
        assert rows
        for label, score in zip(
            labels[first:], rows.scores(z[first : first + count]), strict=False
        ):
            findings[what_rows_show(score, times)].append(label)
    for finding, concerned in findings.items():
        if finding:
            notice(f"{finding[0]} {', '.join(concerned)}. {finding[1]}")


def _notice_rounding(
    matrix: Matrix, components: Sequence[Component], labels: Sequence[str]
) -> None:
    hidden = SPENT * matrix.columns.lengths.max() ** 2
    if small := [labels[k] for k, part in enumerate(components) if part.variance < 10 * hidden]:
        notice(
            f"{_subject(small)} so small beside the largest column that rounding may hide a better "
            "one; give scale=True (--scale), or leave that column out"
        )


@contextmanager
def not_costing_the_answer() -> Iterator[None]:
    """Around checks that only add notices."""
    try:
        yield
    except (NoProgressError, MemoryError) as error:
        cause = str(error) or "memory ran out"
        notice(f"the components were not checked against chance: {cause}")


def notice_chance(matrix: Matrix, verdicts: Sequence[Verdict], labels: Sequence[str]) -> None:
    """Starts agree on a group that chance made as readily as on a real one, so this is apart."""
    if np.count_nonzero(matrix.columns.norms) < PROBES:
        return
    weak, doubtful = (
        [label for label, verdict in zip(labels, verdicts, strict=True) if verdict is kind]
        for kind in (Verdict.WEAK, Verdict.DOUBTFUL)
    )
    findings = []
    if weak:
        findings.append(
            f"{_subject(weak)} no stronger than chance: among so many columns, unrelated ones can "
            "be as closely correlated. More rows, or fewer columns, would show a weaker group"
        )
    if doubtful:
        findings.append(
            f"{_subject(doubtful)} no stronger than chance if the rows depend on each other, as "
            "those of relatives, batches and time series do, and the data suggest that they may. "
            "Give such groups, or the time, as covariates"
        )
    if findings:
        notice(". Also, ".join(findings))


def _subject(labels: list[str]) -> str:
    return f"{', '.join(labels)} {'is' if len(labels) == 1 else 'are'}"
