"""What a race takes over from the ends of the races before it."""

from collections.abc import Callable
from itertools import compress

import numpy as np

from ..matrix.base import Matrix
from .detection import Need
from .race import GOING_ON
from .request import Request
from .starts import Start, loadings

RESERVE = 128  # ends that are kept for later targets
_UNTOUCHED = 0.003  # of ‖Ax‖; on a sketch, deflation by unrelated scores takes a sixth of that
_SPENT = 0.01  # of ‖Ax‖; with less left, as of the last leader, an end's y is only rounding
_CONTENDERS = 4  # ends that run again in any case, since one of them will lead


def from_reserve(
    reserve: list[Start],
    left: Matrix,
    request: Request,
    target: int,
    need_of: Callable[[Start], Need],
    follows: bool,
) -> tuple[list[Start], list[Start], list[Start]]:
    """The ends that run again, those that stand as they are, and those that wait.

    Deflation adds no variance, so an end that has lost none is still the best that is near it. If
    that holds for most of the best ends, the race before has done much of this one's work.
    """
    if not reserve:
        return [], [], []
    norms = left.norms_of(loadings(reserve))
    order = np.argsort(-norms, kind="stable")[:RESERVE]
    ends, norms = [reserve[k] for k in order], norms[order]
    now = [_as_it_is_now(*pair, request, target) for pair in zip(ends, norms.tolist(), strict=True)]
    stands = np.array([end.converged and left.live[end.columns].all() for end in ends])
    stands &= np.abs(norms - [end.norm for end in ends]) <= _UNTOUCHED * norms
    # The reserve begins with the last leader, and then its closest rivals.
    are_most_untouched = 2 * stands[order <= GOING_ON].sum() > GOING_ON
    is_continued = follows and request.problems[target].rule.ascends and are_most_untouched
    stands &= is_continued and not need_of(now[0]).is_unsure
    stands[:_CONTENDERS] = False
    runs = ~stands & (np.arange(len(ends)) < GOING_ON)
    runs &= norms > _SPENT * np.array([end.norm for end in ends])
    again = [end._replace(merit=-np.inf, iterations=0) for end in compress(now, runs)]
    return again, list(compress(now, stands)), list(compress(ends, ~(stands | runs)))


def _as_it_is_now(end: Start, norm: float, request: Request, target: int) -> Start:
    """Only under a count do ends stand, and there the merit is the norm."""
    objective = end.objective * norm / (end.norm or 1)
    return request.retargeted(end, target)._replace(norm=norm, merit=norm, objective=objective)
