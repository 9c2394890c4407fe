"""Notices of what a search has left in doubt: one of each kind, which names its components."""

from collections.abc import Sequence

import numpy as np

from ..core.agreement import count_agreeing
from ..core.sparsity import L1Constraint
from ..search.problem import Problem
from ..search.state import Component
from ..support.notices import notice

_FEW_STARTS = 8  # whoever asks for fewer does not expect them to agree


def notice_doubts(
    components: Sequence[Component],
    problems: Sequence[Problem],
    labels: Sequence[str],
    may_be_short: bool = False,
) -> None:
    named = dict(zip(labels, components, strict=True))
    if unsettled := [label for label, part in named.items() if not part.answer.converged]:
        notice(
            f"{', '.join(unsettled)} {'has' if len(unsettled) == 1 else 'have'} not converged "
            f"after max_iter={problems[0].max_iter}; raise max_iter"
        )
    short = [
        f"{label} has {part.answer.x.width} nonzero loadings, not {rule.s}"
        for (label, part), rule in zip(named.items(), (one.rule for one in problems), strict=True)
        if rule.s and part.answer.x.width < rule.s and not isinstance(rule, L1Constraint)
    ]
    if short and not may_be_short:
        notice(f"{'; '.join(short)}: the other columns are tied or add nothing")
    _notice_too_few_starts(
        {label: part for label, part in named.items() if not _is_at_its_bound(part)}
    )


def _notice_too_few_starts(named: dict[str, Component]) -> None:
    """Two doubts have this one remedy, so they share a notice."""
    doubts, advised = [], []
    if hiding := {label: part for label, part in named.items() if part.detection.is_cut_short}:
        limit = max(part.detection.limit for part in hiding.values())
        doubts.append(
            f"columns that correlate by under {limit:.2f} may have been missed, and could beat "
            + ", ".join(hiding)
        )
        advised += [part.detection.more_starts for part in hiding.values()]
    if lone := {label: part for label, part in named.items() if _was_reached_once(part)}:
        count = max(len(part.ledger.objective) for part in lone.values())
        which = f"of {count} starts reached" if len(lone) == 1 else "start reached each of"
        doubts.append(f"only 1 {which} {', '.join(lone)}, so a better one may exist")
        advised += [4 * count, *(part.detection.more_starts for part in lone.values())]
    if doubts:
        notice(f"{'; '.join(doubts)}; raise n_starts (--n-starts) to {max(advised)} or more")


def _is_at_its_bound(component: Component) -> bool:
    return bool(count_agreeing(np.array([component.upper_bound]), component.answer.objective))


def _was_reached_once(component: Component) -> bool:
    ends = component.ledger.objective
    return len(ends) >= _FEW_STARTS and count_agreeing(ends, component.answer.objective) < 2
