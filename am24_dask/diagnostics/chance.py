"""Testing components against chance, on the columns themselves or on their packed copy."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from ..core import chance
from ..core.arrays import Floats, Ints
from ..core.rows import SparseRows
from ..matrix.base import Matrix
from ..matrix.columns import Columns
from ..search.request import ignore
from ..search.state import Component, Standing, Watcher

_FIRST = 8  # of a component's columns, which as a rule suffice
_MOST_ENTRIES = 2**24  # of the columns that are looked at
# With this many rows for each column, many weak factors are the columns' own, as in scikit-learn's
# digits, more likely than a sign of related rows.
_TALL = 20


class Verdict(Enum):
    UNTESTED = auto()
    STRONG = auto()
    WEAK = auto()
    DOUBTFUL = auto()  # strong only if the rows are independent, which they seem not to be

    @property
    def beats_chance(self) -> bool | None:
        return None if self is Verdict.UNTESTED else self is Verdict.STRONG


def verdicts_on(
    matrix: Matrix,
    components: Sequence[Component],
    z: SparseRows | None,
    watch: Watcher = ignore,
) -> list[Verdict]:
    """On sparse components. ``z`` has loadings for their unit scores, if each deflates the next."""
    groups = {k: part.answer.x for k, part in enumerate(components) if part.answer.x.width > 1}
    verdicts = [Verdict.UNTESTED] * len(components)
    if not (groups and (test := ChanceTest.on(matrix))):
        return verdicts
    if test.n_rows > _TALL * len(matrix.columns.norms):
        test = replace(test, n_independent=test.n_rows)
    for k, x in groups.items():
        watch(Standing(k, len(components), 0, 1, None, stage="testing against chance"))
        if test.is_passed_by(x, earlier := z[:k] if z and k else None):
            verdicts[k] = Verdict.STRONG
        else:
            if_independent = test.if_independent().is_passed_by(x, earlier)
            verdicts[k] = Verdict.DOUBTFUL if if_independent else Verdict.WEAK
    return verdicts


def with_verdicts(components: Sequence[Component], verdicts: Sequence[Verdict]) -> list[Component]:
    pairs = zip(components, verdicts, strict=True)
    return [replace(part, beats_chance=verdict.beats_chance) for part, verdict in pairs]


def degrees_of_freedom(known: Columns, are_counts: bool = False) -> float:
    """The rows of equal weight that would tell as much, less the mean and the covariates."""
    n = known.mass
    if known.rows:
        n = n if are_counts else n**2 / float(known.rows.weights @ known.rows.weights)
        n -= len(known.rows.basis)
    return max(n - 1, 1)


@dataclass(frozen=True)
class ChanceTest:
    matrix: Matrix
    has_rows: bool  # or else only AᵀA, which shows neither outliers nor serial correlation
    n_rows: float  # as many independent ones of equal weight would tell as much
    n_independent: float  # fewer, if rows depend on each other
    serial: float = 0.0
    minds_order: bool = True

    @classmethod
    def on(cls, matrix: Matrix, are_counts: bool = False) -> "ChanceTest | None":
        """None if it would cost a read. ``are_counts`` takes a weight of 2 for two samples."""
        known, rows = matrix.columns, matrix.with_rows_at_hand()
        has_rows = rows is not None and known.n_rows * chance.PROBES <= _MOST_ENTRIES
        if not known.n_rows or (rows is None and not matrix.is_resident):
            return None
        n = degrees_of_freedom(known, are_counts)
        test = cls(rows or matrix, has_rows and not are_counts, n, n)
        live = np.flatnonzero(known.norms)
        count = min(len(live), chance.PROBES)
        probes = np.sort(np.random.default_rng(0).choice(live, count, replace=False))
        if test.has_rows:
            serial = chance.serial_correlation(columns := test._columns(probes))
            columns = chance.innovations(columns, serial) if serial else columns
            correlations = columns @ columns.T
        else:
            serial, correlations = 0.0, test._correlations(probes)
        # Among fewer columns, dependent rows cannot be told from related columns.
        fewer = chance.independent_rows(correlations, n) if count == chance.PROBES else n
        return cls(test.matrix, test.has_rows, n, fewer, serial)

    def is_passed_by(self, x: SparseRows, earlier: SparseRows | None = None) -> bool:
        """``earlier`` are loadings with orthonormal scores, which are first taken out."""
        columns, loadings = x.vector(0)
        order, known = np.argsort(-np.abs(loadings), kind="stable"), self.matrix.columns
        order = order[: min(1024, _MOST_ENTRIES // known.n_rows if self.has_rows else 1024)]
        for count in sorted({min(_FIRST, len(order)), len(order)} - {0, 1}):
            some, signs = columns[order[:count]], np.sign(loadings[order[:count]])
            # A much smaller column had no chance to be chosen.
            rivals = int(np.count_nonzero(known.squares >= known.squares[some].min() / 2))
            each = self._evidence(some, signs, earlier)
            if any(chance.is_beyond_chance(evidence, rivals) for evidence in each):
                return True
        return False

    def if_independent(self) -> "ChanceTest":
        return replace(self, n_independent=self.n_rows, minds_order=False, serial=0.0)

    def _evidence(
        self, columns: Ints, signs: Floats, earlier: SparseRows | None
    ) -> Iterator[Floats]:
        """Of each column, in one or two ways."""
        if not self.has_rows:
            signed = self._correlations(columns) * np.outer(signs, signs)
            yield chance.evidence(chance.chained_correlations(signed), self.n_independent)
            return
        signed = self._scores(SparseRows(columns[:, None], signs[:, None]))
        if earlier and len(earlier) * signed.shape[1] <= _MOST_ENTRIES // 16:
            removed = self._scores(earlier)
            signed = chance.unit_rows(signed - signed @ removed.T @ removed)
        signed = chance.innovations(signed, self.serial) if self.serial else signed
        # The search prefers slow columns, so these may be slower than the usual ones. Either they
        # count as fewer rows (Bartlett), or only their own innovations count.
        counts = sorted({2, min(_FIRST, len(signed)), len(signed)})
        leading = [signed[:count] for count in counts]
        serial = max(map(chance.serial_correlation, leading), key=abs) if self.minds_order else 0.0
        yield self._evidence_of_rows(signed, (1 - serial**2) / (1 + serial**2))
        if serial:
            yield self._evidence_of_rows(chance.innovations(signed, serial), 1.0)

    def _evidence_of_rows(self, columns: Floats, share: float) -> Floats:
        correlations, squares = chance.chained_products(columns)
        excess = self.n_rows * squares - (1 + 2 * correlations**2)
        return chance.evidence(correlations, min(self.n_independent, share * self.n_rows), excess)

    def _columns(self, columns: Ints) -> Floats:
        return self._scores(SparseRows.units(columns))

    def _scores(self, x: SparseRows) -> Floats:
        values, root = self.matrix.scores(x), self.matrix.columns.root
        return chance.unit_rows(values if root is None else values[:, root > 0])

    def _correlations(self, columns: Ints) -> Floats:
        gram = self.matrix.score_products(SparseRows.units(columns))
        lengths = np.sqrt(np.diag(gram).clip(1e-300))
        return gram / np.outer(lengths, lengths)  # type: ignore[no-any-return]
