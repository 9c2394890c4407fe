"""Ordinary components: as the answer of a solve, and to compare sparse ones with."""

from copy import copy
from dataclasses import replace

import numpy as np

from ..core.arrays import Floats
from ..core.noise_edge import count_beyond_chance
from ..core.rows import SparseRows
from ..diagnostics.chance import degrees_of_freedom
from ..matrix.base import Matrix
from ..matrix.in_memory import InMemory
from ..search.options import Options
from ..search.ordinary import OrdinarySearch, Spectrum
from ..search.state import Answer, Component, Ledger, Standing, Watcher
from .conclusion import conclude
from .counting import counts_to_try, enough_for_share

_FOR_A_PICTURE = 0.02  # a residual at which a variance is right to the width of a line
_FINEST = 1e-10  # a residual that float64 can still reach


def ordinary_components(matrix: Matrix, options: Options, watch: Watcher) -> list[Component]:
    """With a residual of ρ times the variance, a further step would gain ρ² of the objective."""
    search = OrdinarySearch(matrix, options.random_state, options.max_iter)
    accuracy = max(np.sqrt(options.tol), _FINEST)
    watch(Standing(0, 1, 0, 1, None, None, "finding ordinary components"))
    if options.n_components == "auto":
        count, spectrum = _while_beyond_chance(search, matrix, options, accuracy)
    else:
        count = _count_asked(search, matrix, options, accuracy)
        spectrum = search.spectrum(count, accuracy)
    n_strong, columns, components = _n_strong(spectrum, matrix), np.arange(matrix.n_columns), []
    for k, value in enumerate(values := spectrum.values[:count]):
        x, norm = SparseRows(columns[None, :], spectrum.loadings[[k]]), np.sqrt(value)
        answer = Answer(x, norm, norm, 0.0, bool(spectrum.converged[k]))
        ledger = replace(Ledger.of(answer), iterations=np.array([search.steps]))
        component = conclude(answer, ledger, np.sqrt(value + spectrum.doubts[k]), value)
        is_strong = None if n_strong is None else k < n_strong
        components.append(replace(component, beats_chance=is_strong, reconstructed=value))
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


def _while_beyond_chance(
    search: OrdinarySearch, matrix: Matrix, options: Options, accuracy: float
) -> tuple[int, Spectrum]:
    """The number is chosen on the copy, so that A itself is read only for the last."""
    for count in counts_to_try(options, matrix):
        rough = search.spectrum(count, accuracy, is_rough=True)
        if (n_strong := _n_strong(rough, matrix) or 0) < count:
            break
    return max(1, n_strong), search.spectrum(max(1, n_strong), accuracy)


def _n_strong(spectrum: Spectrum, matrix: Matrix) -> int | None:
    """None for a covariance matrix, which does not say from how many rows it comes."""
    known = matrix.columns
    if not known.n_rows:
        return None
    values = np.r_[spectrum.values, spectrum.later]
    return count_beyond_chance(values, spectrum.loadings, known.squares, degrees_of_freedom(known))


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
