"""Answers that are right, and that an expert of the field would still not accept."""

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.rows import SparseRows
from ..core.selection import largest_first
from ..io.chromosomes import Chromosomes
from ..io.dataset import Dataset
from ..io.times import years
from ..io.variants import are_variants
from ..matrix.base import Matrix
from ..support.notices import hint

_BLOCK = 5_000_000  # base pairs; the long blocks of the human genome, such as the MHC, fit
_MOST = 0.5  # of a score's variance, or of the squared loadings


def hint_at_raw_counts(data: Dataset, matrix: Matrix, rows: Matrix | None) -> None:
    """The most expressed genes of raw counts vary at least as Poisson's do, and logs far less."""
    known, done = matrix.columns, data._provenance
    if done.normalize_total or done.log1p or data._normalized or not known.n_rows:
        return
    if known.mean.min() < 0:
        return
    if not (data._is_of_cells or (len(known.mean) >= 1000 and np.median(known.mean) < 0.5)):
        return
    if not len(top := largest_first(known.mean * (known.weights > 0), 10)):
        return
    mean, variance = known.mean[top], (known.lengths[top] / known.weights[top]) ** 2 / known.mass
    # Words are counted too, but no word is as frequent in a text as some genes are in a cell.
    if mean[0] <= 5 and not data._is_of_cells:
        return
    if np.median(variance / mean) < 0.8:
        return
    if rows and not known.rows:
        counts = rows.scores(SparseRows.units(top[:1]))[0] / known.weights[top[0]] + mean[0]
        if variance[0] < 2 * mean[0] + 2 and np.abs(counts - counts.round()).max() > 0.01:
            return
    hint(
        "log1p",
        "the data look like raw counts of cells, whose components are then the depth of sequencing "
        "and the most expressed genes. Give normalize_total=1e4, log1p=True and "
        "highly_variable=2000",
    )


def what_rows_show(score: Floats, times: pd.Series | None) -> tuple[str, str] | None:
    """A finding and its remedy. ``score`` is less what the earlier ones explain."""
    squares, few = score**2, min(5, int(np.count_nonzero(score)) // 20)
    if few > 1 and np.partition(squares, -few)[-few:].sum() > _MOST * squares.sum():
        return (
            f"{few} rows or fewer hold most of the variance of",
            "Leave out the odd rows (rows=) or the rare columns (highly_variable=, min_maf=), or "
            "take formulation=2, which outliers sway less",
        )
    if times is not None and _annual_share(score, years(times)) > _MOST:
        return (
            "the annual cycle is most of",
            'For anomalies, give covariates="time.month" (--covariates time.month)',
        )
    return None


def what_variants_show(x: SparseRows, facts: pd.DataFrame | None) -> tuple[str, str] | None:
    columns, loadings = x.vector(0)
    if facts is None or not are_variants(facts) or len(columns) < 3:
        return None
    own = facts.iloc[columns]
    chromosomes, positions, shares = Chromosomes.of(own), own["position"].to_numpy(), loadings**2
    if shares[chromosomes.are_of_sex].sum() > _MOST:
        return (
            "the sex chromosomes, on which one sex is coded 0 or 2, are most of",
            "Give autosomes=True (--autosomes)",
        )
    places = pd.factorize(chromosomes.names())[0] * 2**40 + positions
    order = np.argsort(places)
    before = np.r_[0, np.cumsum((shares * (positions > 0))[order])]
    within = before[places[order].searchsorted(places[order] + _BLOCK, "right")] - before[:-1]
    if within.max() > 0.8:
        return (
            "one block of linked SNPs is most of",
            "For structure across the genome, prune with plink --indep-pairwise, and give its list "
            "as include= (--include)",
        )
    return None


def _annual_share(score: Floats, time: Floats) -> float:
    """That two harmonics explain. It takes two years, and samples from all around the year."""
    angles = 2 * np.pi * np.outer((1, 2), time)
    if len(time) < 16 or np.ptp(time) < 1.9 or abs(np.exp(1j * angles[0]).mean()) > 0.5:
        return 0.0
    waves = np.vstack([np.cos(angles), np.sin(angles), np.ones(len(time))]).T
    fitted = waves @ np.linalg.lstsq(waves, score, rcond=1e-2)[0]
    return float(fitted.var() / score.var())
