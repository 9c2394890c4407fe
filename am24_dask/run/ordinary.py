"""Ordinary components: as the answer of a solve, and to compare sparse ones with."""

from copy import copy
from dataclasses import replace

import numpy as np

from ..core.arrays import Floats
from ..core.noise_edge import beyond_chance
from ..core.rows import SparseRows
from ..diagnostics.chance import degrees_of_freedom
from ..matrix.base import Matrix
from ..matrix.in_memory import InMemory
from ..search.options import Options
from ..search.ordinary import OrdinarySearch, Spectrum
from ..search.state import Answer, Component, Ledger, Standing, Watcher
from ..support.notices import notice
from .conclusion import conclude
from .counting import counts_to_try, enough_for_share

_FOR_A_PICTURE = 0.02  # a residual at which a variance is right to the width of a line
_FEW_COLUMNS = 256  # all of whose components cost no more than the first few
_FINEST = 1e-10  # a residual that float64 can still reach


def ordinary_components(matrix: Matrix, options: Options, watch: Watcher) -> list[Component]:
    """With a residual of ρ times the variance, a further step would gain ρ² of the objective."""
    search = OrdinarySearch(matrix, options.random_state, options.max_iter)
    accuracy = max(np.sqrt(options.tol), _FINEST)
    watch(Standing(0, 1, 0, 1, None, None, "finding ordinary components"))
    if options.n_components == "auto":
        verdicts = _until_noise(search, matrix, options, accuracy)
        spectrum = search.spectrum(count := max(1, verdicts.count(True)), accuracy)
    else:
        count = _count_asked(search, matrix, options, accuracy)
        verdicts = _verdicts(spectrum := search.spectrum(count, accuracy), matrix)
    columns, components = np.arange(matrix.n_columns), []
    for k, value in enumerate(values := spectrum.values[:count]):
        x, norm = SparseRows(columns[None, :], spectrum.loadings[[k]]), np.sqrt(value)
        answer = Answer(x, norm, norm, 0.0, bool(spectrum.converged[k]))
        ledger = replace(Ledger.of(answer), iterations=np.array([search.steps]))
        component = conclude(answer, ledger, np.sqrt(value + spectrum.doubts[k]), value)
        components.append(replace(component, beats_chance=verdicts[k], reconstructed=value))
        watch(Standing(k, len(values), 1, 1, float(norm), None, "finding ordinary components"))
    components[-1] = replace(components[-1], score_products=np.diag(values))
    return components


def _count_asked(search: OrdinarySearch, matrix: Matrix, options: Options, accuracy: float) -> int:
    if not options.chooses_count:
        return int(options.n_components)
    for count in counts_to_try(options, matrix):
        shares = search.rough_values(count, accuracy) / matrix.columns.squares.sum()
        if enough := enough_for_share(shares, options, matrix):
            return enough
    return count


def _until_noise(
    search: OrdinarySearch, matrix: Matrix, options: Options, accuracy: float
) -> list[bool | None]:
    """The verdicts. They come from the copy, so that A itself is read only for the last."""
    counts = list(counts_to_try(options, matrix))
    for count in counts[-1:] if matrix.n_columns <= _FEW_COLUMNS else counts:
        verdicts = _verdicts(search.spectrum(count, accuracy, is_rough=True), matrix)
        if False in verdicts:
            break
    if verdicts[-1] is None and matrix.columns.n_rows:
        notice(
            f"components {verdicts.count(True)} to {len(verdicts) - 1} are left out: they are "
            "above what unrelated columns give, but all alike, as with linked SNPs or rows that "
            "depend on each other. If they may be many weak factors, give a number as n_components"
        )
    return verdicts


def _verdicts(spectrum: Spectrum, matrix: Matrix) -> list[bool | None]:
    """None for a covariance matrix, which does not say from how many rows it comes."""
    known = matrix.columns
    if not known.n_rows:
        return [None] * len(spectrum.values)
    values, weights = (
        np.r_[spectrum.values, spectrum.later],
        known.rows.weights if known.rows else None,
    )
    weights = weights if weights is not None and np.ptp(weights[weights > 0]) else None
    return beyond_chance(
        values, spectrum.loadings, known.squares, degrees_of_freedom(known), weights
    )


def pca_ratio_at_hand(matrix: Matrix, count: int, covariance: bool) -> Floats | None:
    """Where it costs a few milliseconds, or less than checking a covariance matrix did."""
    live, whole = np.flatnonzero(matrix.columns.norms), copy(matrix)
    if len(live) > (1024 if covariance else 256) or not isinstance(matrix, InMemory):
        return None
    whole.undeflate()
    gram = whole.gram(live)
    return np.linalg.eigvalsh(gram)[::-1][:count].clip(0) / np.trace(gram)  # type: ignore[no-any-return]


def pca_ratio(matrix: Matrix, count: int) -> Floats:
    values = OrdinarySearch(matrix, 0).rough_values(count, _FOR_A_PICTURE)
    return np.pad(values, (0, count - len(values))) / matrix.columns.squares.sum()  # type: ignore[no-any-return]
