"""How many components: while each beats chance, or until they reconstruct a share."""

from collections.abc import Iterator

import numpy as np

from ..core.arrays import Floats
from ..matrix.base import Matrix
from ..search.options import Options
from ..support.notices import notice

MOST_AUTOMATIC = 50  # components; more are seldom looked at, and each costs a search
_MOST_SPARSE, _MOST_LOADINGS = 500, 2**27  # for a share: sparse components; ordinary ones' entries
_FIRST = 4, 12  # sparse and ordinary components that are tried first; ordinary ones share a block


def limit_of(options: Options, matrix: Matrix) -> int:
    p = matrix.n_columns
    if options.n_components == "auto":
        limit = MOST_AUTOMATIC
    elif options.is_ordinary(p):
        limit = max(MOST_AUTOMATIC, _MOST_LOADINGS // p)
    else:
        limit = _MOST_SPARSE
    return min(limit, p // options.columns_barred_by_each)


def counts_to_try(options: Options, matrix: Matrix) -> Iterator[int]:
    """They double, since components that are sought together share their sweeps."""
    count, limit = _FIRST[options.is_ordinary(matrix.n_columns)], limit_of(options, matrix)
    while count < limit:
        yield count
        count *= 2
    yield limit


def enough_for_share(shares: Floats, options: Options, matrix: Matrix) -> int | None:
    """How many of the components with these shares to keep. None if more are to be sought."""
    wanted, totals, limit = options.n_components, np.cumsum(shares), limit_of(options, matrix)
    if totals[-1] >= wanted * (1 - 1e-12):
        return int(totals.searchsorted(wanted * (1 - 1e-12))) + 1
    # Later components reconstruct no more than the best of the latest ones, or hardly.
    within_reach = totals[-1] + (limit - len(shares)) * shares[len(shares) // 2 :].max()
    return None if within_reach >= wanted else len(shares)


def notice_count(
    options: Options, matrix: Matrix, shares: Floats, verdicts: list[bool | None]
) -> None:
    """Where the number that was chosen is not what the user will take it for."""
    limit = limit_of(options, matrix)
    if options.n_components != "auto":
        if shares.sum() < options.n_components * (1 - 1e-3):
            notice(
                f"these {len(shares)} components reconstruct {shares.sum():.1%}, and the limit of "
                f"{limit} would not reach {options.n_components:.1%} either; ask for a smaller "
                "share, or for a number of components"
            )
    elif verdicts[0] is None:
        notice("the components cannot be tested against chance; give n_components a number")
    elif not verdicts[0]:
        notice(
            "there is no component that is stronger than chance: unrelated columns can explain as "
            "much. This one is only the first"
        )
    elif len(verdicts) == MOST_AUTOMATIC:
        notice(
            f'all {limit} components are stronger than chance, and n_components="auto" seeks no '
            "more than that; give a number or a share for more"
        )
