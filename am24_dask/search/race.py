"""The race for one target: waves of starts take a step, and the best few go on to their ends."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import chain, compress, count

import numpy as np

from ..core.agreement import AGREEMENT
from ..core.arrays import Floats, Ints
from ..core.rows import SparseRows, Vector, distinct
from ..core.selection import Pick
from ..core.sparsity import XStep
from ..matrix.base import Matrix
from .converging import Converger, least_to_enter, within_reach, working_set_size
from .detection import Need
from .first_steps import FirstSteps
from .problem import is_exact
from .proposals import WAVE, Proposals
from .request import Request
from .starts import Start, Tally, are_same, loadings, ranked

GOING_ON = 16  # starts of a wave, at the least
_WITHOUT_ASCENT = WAVE  # or so many, where a first step says little of where a start will end
_QUIET_WAVES = 2  # in a row that do not improve the leader end the race
_WAVES_WITHOUT_ASCENT = 4  # or so many under a weak leader, since few starts find a fixed point
IMPROVEMENT = 1e-3  # of the leader's merit; less is no reason to go on
_ESCAPE = 1e-4  # of a start's merit; less is not worth another sweep
# Known steps cost little. So where the ranking is no guide, so many count as one pivot of a wave.
# If ends stand, the known steps have been tried, and the wave is to reach groups further down.
_REUSED, _REUSED_FOR_RIVALS = 4, 24
_FAMILIAR = 1 / 8  # of a first step's columns; with more in known ends, it would lead to those
_SLOTS = 48  # of a batch, unless the user says


@dataclass
class Race:
    request: Request
    target: int
    converge: Converger
    tally: Tally
    first_steps: FirstSteps
    need_of: Callable[[Start], Need]
    dense_width: float  # of the matrix that the sketch stands for
    is_estimate: bool  # the sketch lacks some of its rows or columns
    may_widen: bool = True  # to broad starts and more crosses, where the index is no guide
    has_widening_paid: bool | None = None  # None if it has not been tried
    ends: list[Start] = field(default_factory=list)
    n_started: int = 0
    # Starts after their first steps: those that have gone on, and pivots that still may.
    _seen: list[Start] = field(default_factory=list)
    _passed_over: list[Start] = field(default_factory=list)

    def run(self, proposals: Proposals, earlier: list[Start], standing: list[Start]) -> None:
        """``earlier`` are ends of other targets, or of this one before the latest rounds. Those
        that are ``standing`` need not run again, and count as a wave that found nothing better.

        The race is broken off if its leader needs rounds that the index lacks.
        """
        self.ends += standing
        if wants_rivals := self.is_estimate and bool(standing):
            proposals.skip_columns_of(standing)
        self._finish(self._swept(earlier))
        quiet, is_widened = int(bool(standing)), False
        is_unsure = bool(self.ends) and self.need_of(self._leader).is_unsure
        widened_waves = _QUIET_WAVES if self._ascends else _WAVES_WITHOUT_ASCENT
        while (
            quiet < (widened_waves if is_widened else _QUIET_WAVES)
            or self.n_started < self._n_asked
        ):
            before = self._leading_merit
            reused = _REUSED_FOR_RIVALS if wants_rivals else _REUSED if is_unsure else 1
            self._finish(self._wave(proposals, reused, is_widened))
            has_improved = self._leading_merit - IMPROVEMENT * abs(self._leading_merit) > before
            quiet = 0 if has_improved else quiet + 1
            if is_widened:
                self.has_widening_paid = bool(self.has_widening_paid or has_improved)
            if self.ends:
                need = self.need_of(self._leader)
                if not need.is_met:
                    break
                is_unsure = need.is_unsure
                is_widened = is_unsure and self.may_widen
        else:
            self._shake_leader()
        numbers = count(self._enrol(sum(not end.numbers for end in self.ends)))
        self.ends = [e if e.numbers else e._replace(numbers=[next(numbers)]) for e in self.ends]

    @property
    def _leader(self) -> Start:
        return max(self.ends, key=lambda end: end.merit)

    def _shake_leader(self) -> None:
        for leader in ranked(self.ends, self.converge.problem, 1):
            (shaken,) = self.converge([leader], self.converge.shakes_for(1))
            if shaken.merit > leader.merit + self.converge.problem.tol * abs(leader.merit):
                self._finish(self._swept([shaken]))

    @property
    def _ascends(self) -> bool:
        return self.converge.problem.rule.ascends

    @property
    def _left(self) -> Matrix:
        return self.converge.matrix

    @property
    def _n_asked(self) -> int:
        options = self.request.options
        return (options.n_starts or 0) - len(options.init or ())

    @property
    def _leading_merit(self) -> float:
        """Without ascent a start may circle, at a variance that no fixed point has."""
        ends = (end for end in self.ends if self._ascends or end.converged)
        return max((end.merit for end in ends), default=-np.inf)

    def _wave(self, proposals: Proposals, reused: int, is_widened: bool) -> list[Start]:
        """The starts that go on. Each kind has its own places, since first steps do not compare."""
        if self.is_estimate:  # the best end of A may be far down here, so many ends are wanted
            proposals.skip_columns_of([end for end in self.ends if len(end.numbers) > 1])
        known, new, random = proposals.wave(self.first_steps, reused)
        fewer = 1 if is_widened else 4  # good pivots leave less for the crosses to find
        units = [(column, np.ones(1)) for column in new[:, None]]
        kinds = units, random, proposals.broad() if is_widened else []
        by_place, *others = self._stepped(*kinds, proposals.crosses(self.ends, WAVE // fewer))
        self.first_steps.keep({int(new[k]): start for k, start in by_place.items()}, self._left)
        drawn, broad, crosses = (list(kind.values()) for kind in others)
        pivots = self.first_steps.best(known, WAVE, self._left, self.target)
        pivots += [*by_place.values(), *drawn]
        if not (pivots or broad):  # all have led to x = 0
            self._enrol(sum(map(len, kinds)))
        places = GOING_ON if self._ascends else _WITHOUT_ASCENT
        pivots = self._passed_over + pivots
        going, passed_over = self._best_distinct(pivots, places)
        broadest = _broadest_stranger(pivots, going, self.ends)
        going += self._best_distinct(broadest, 1)[0]
        self._passed_over = [one for one in passed_over if all(one is not b for b in broadest)]
        going += self._best_distinct(broad, len(broad))[0]
        # That a cross returns to its parent is no agreement, so crosses are not counted.
        return going + self._best_distinct(crosses, GOING_ON // fewer, counts=False)[0]

    def _stepped(self, *kinds: list[Vector]) -> list[dict[int, Start]]:
        """Each kind of start after one step on the whole sketch, which is one product for all.
        They are given by their places, without those that have led to x = 0.
        """
        origins = [(k, place) for k, kind in enumerate(kinds) for place in range(len(kind))]
        starts = [Start.at(x, number, self.target) for number, x in enumerate(chain(*kinds))]
        stepped = [dict[int, Start]() for _ in kinds]
        for start in self._swept(starts, is_first_step=True):
            k, place = origins[start.numbers[0]]
            stepped[k][place] = start._replace(numbers=[])
        return stepped

    def _best_distinct(
        self, starts: list[Start], most: int, counts: bool = True
    ) -> tuple[list[Start], list[Start]]:
        """Those that go on, and the best of the rest. A start that has met another joins it."""
        if not starts:
            return [], []
        starts = sorted(starts, key=lambda start: -start.merit)[:WAVE]
        known, going = [*self.ends, *self._seen], dict[int, Start]()
        same = are_same(starts, [*known, *starts])
        is_taken, k = np.arange(same.shape[1]) < len(known), 0
        first = len(self.tally.target)
        while k < len(starts) and len(going) < most:
            start = starts[k]._replace(numbers=[first + k]) if counts else starts[k]
            met = next(iter((same[k] & is_taken).nonzero()[0].tolist()), None)
            if met is None:
                going[len(known) + k], is_taken[len(known) + k] = start, True
            elif met in going:
                going[met] = going[met].joined_by(start)
            else:
                self._join(start, known[met])
            k += 1
        self._enrol(k * counts)
        self._seen += going.values()
        return list(going.values()), starts[k:]

    def _enrol(self, count: int) -> int:
        """So many further starts. Returns the number of the first."""
        self.n_started += count
        return self.tally.enrol(self.target, count)

    def _join(self, start: Start, other: Start) -> None:
        """The end that the other has led to."""
        for k, end in enumerate(self.ends):
            if end is other or (other.numbers and other.numbers[0] in end.numbers):
                self.ends[k] = end.joined_by(start)
                return

    def _finish(self, waiting: list[Start]) -> None:
        """Run starts to their ends. A slot is free again when its start ends or meets another."""
        options, batch = self.request.options, list[Start]()
        slots = options.batch_size or min(_SLOTS, self._left.largest_batch)
        slots = {"nai": 1, "sfa": len(waiting)}.get(options.strategy, slots)
        while waiting or batch:
            if options.strategy == "otf" or not batch:
                free = slots - len(batch)
                batch, waiting = batch + waiting[:free], waiting[free:]
            self._report(batch, len(waiting))
            batch = self._unsettled(self._swept(self._still_running(self._improved(batch))))

    def _improved(self, batch: list[Start]) -> list[Start]:
        """On their working sets. Those that were at a fixed point end, if they cannot leave it."""
        moved, going = self.converge(batch, self.converge.shakes_for(2 * GOING_ON)), []
        for before, after in zip(batch, moved, strict=True):
            has_gained = after.merit > before.merit + _ESCAPE * abs(before.merit)
            if not before.converged:
                going.append(after)
            elif has_gained and (self._ascends or after.converged):
                going.append(after._replace(iterations=before.iterations + 1))
            else:
                self.ends.append(before)
        return going

    def _unsettled(self, batch: list[Start]) -> list[Start]:
        """Those at a fixed point end, unless the leader is weak. Then fixed points are everywhere,
        and a start escapes from most of them on the columns that its sweep has brought.
        """
        if not (settled := [start for start in batch if start.converged]):
            return batch
        need = self.need_of(max(self.ends + settled, key=lambda start: start.merit))
        if need.is_met and need.is_unsure:
            return batch
        self.ends += settled
        return [start for start in batch if not start.converged]

    def _still_running(self, batch: list[Start]) -> list[Start]:
        """The others join the ends: they have met a start that is ahead, or are out of steps."""
        problem, others = self.converge.problem, self.ends + batch
        merits, same = np.array([start.merit for start in others]), are_same(batch, others)
        is_kept, n_ends = np.arange(len(others)) < len(self.ends), len(self.ends)
        running: list[int] = []
        for k in np.argsort(-merits[n_ends:], kind="stable").tolist():
            start, slack = batch[k], problem.tol * abs(batch[k].merit)
            if not start.is_alive:
                continue
            ahead = np.flatnonzero(same[k] & is_kept & (merits >= start.merit - slack)).tolist()
            if not problem.rule.ascends:  # only a fixed point has a merit to be ahead by
                ahead = [j for j in ahead if others[j].converged]
            agreeing = [j for j in ahead if merits[j] - start.merit <= AGREEMENT * abs(merits[j])]
            if agreeing:
                others[agreeing[0]] = others[agreeing[0]].joined_by(start)
                continue
            is_kept[n_ends + k] = True
            if not ahead and start.iterations < problem.most_working_sets:
                running.append(n_ends + k)
            else:
                others[n_ends + k] = start._replace(converged=False)
        is_kept[running] = False
        self.ends = [start for start, has_ended in zip(others, is_kept, strict=True) if has_ended]
        return [others[k] for k in running]

    def _swept(self, batch: list[Start], is_first_step: bool = False) -> list[Start]:
        """On new working sets: at a fixed point, or else a step further."""
        if not batch:
            return []
        problem, x = self.converge.problem, loadings(batch)
        if is_first_step:
            widths = [working_set_size(problem.planned_support, self.dense_width)] * len(batch)
        else:
            widths = [self.request.width([start], self.dense_width) for start in batch]
        pick = Pick(max(widths), 0.0, problem.nonnegative)
        norm, best = self._left.sweep(x, pick)
        rough = replace(problem, tol=max(problem.tol, self._left.rounding / 4))
        verdict = rough.judge(norm, x.value, best.value)
        is_settled = verdict.converged & is_exact(verdict, best, pick.count, self._left.n_columns)
        steps = [verdict.next, *([problem.even_step(best.value)] if is_first_step else [])]
        following, merits, gammas = self._best_of(steps, best.index)
        own = np.linalg.norm(x.scaled(self._left.norms).value, axis=1) / norm.clip(1e-150)
        floors = least_to_enter(verdict.next.bar, own.clip(max=1) ** 2)
        breadths = np.linalg.norm(best.value * (verdict.next.x == 0), axis=1)
        best = within_reach(best, floors, following.counts(), np.array(widths))
        going, candidates, next_loadings = [], best.vectors(), following.vectors()
        for k in np.flatnonzero(~verdict.dead).tolist():
            start, columns = batch[k], candidates[k][0]
            if is_settled[k] and start.is_alive:
                working_set = distinct(np.concatenate([columns, start.columns]))
                going.append(start._replace(converged=True, working_set=working_set))
                continue
            support, values = next_loadings[k]
            if widths[k] <= len(support):  # a sweep for a wider start has let it grow
                columns = distinct(np.concatenate([columns, support]))
            moved = start.numbers, self.target, support, values, columns
            facts = {"merit": merits[k], "gamma": gammas[k], "breadth": breadths[k]}
            going.append(Start(*moved, **facts, iterations=start.iterations + 1))
        return going

    def _best_of(self, steps: list[XStep], columns: Ints) -> tuple[SparseRows, Floats, Floats]:
        """For each start: the loadings, the merit and the γ of the step with the highest merit."""
        x = SparseRows.stack([SparseRows(columns, step.x).packed() for step in steps])
        gammas = np.concatenate([step.gamma for step in steps])
        merits = np.array(self.converge.problem.merits(self._left.norms_of(x), x.value, gammas))
        by_step = np.where(x.counts(), merits, -np.inf).reshape(len(steps), -1)
        rows = by_step.argmax(axis=0) * len(columns) + np.arange(len(columns))
        return x[rows], merits[rows], gammas[rows]

    def _report(self, batch: list[Start], n_waiting: int) -> None:
        leader = self._leader if self.ends else None
        planned = max(self._n_asked, self.n_started, _QUIET_WAVES * GOING_ON)
        counts = max(0, self.n_started - n_waiting - len(batch)), planned
        stage = "searching the sketch"
        self.request.report(self.target, stage, counts, leader, batch, not self.is_estimate)


def _broadest_stranger(pivots: list[Start], going: list[Start], ends: list[Start]) -> list[Start]:
    """Of those that are unlike all others, if it is broader than most that go on.

    One step takes a compact group nearly to its end, but it picks poorly among the thousands of
    columns that share a factor. So by merit, a genome's blocks would crowd out its ancestry.
    """
    least = np.median([start.breadth for start in going]) if going else np.inf
    if not (broad := [start for start in pivots if start.breadth > least]):
        return []
    x = loadings(broad)
    is_known = np.isin(x.index, loadings(going + ends).support()) & (x.value != 0)
    strangers = list(compress(broad, is_known.sum(axis=1) <= _FAMILIAR * x.counts()))
    return [max(strangers, key=lambda start: start.breadth)] if strangers else []
