"""Running the starts of one target on the sketch, in batches, and stopping those that trail."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..core.agreement import AGREEMENT
from ..core.rows import SparseRows, Vector
from ..core.selection import Pick, largest_first
from ..core.sparsity import L0Constraint
from ..core.variances import Variance
from .converging import Converger
from .effort import FEW, FIRST_WAVE, STICKY, is_faint
from .problem import is_exact
from .request import Request
from .seeds.further import broad, mixtures, of_other_families, parts_of
from .seeds.seeding import Seeder
from .starts import Start, Tally, are_similar, loadings, ranked

_FAMILY = 0.005  # of ‖Ax‖; with 0.001, five components of 200 on HapMap took 60% longer
# Starts that go on in one family. Five components of 200 took 15% to 45% less time than with all,
# and their total variance moved by under 0.05%.
_KIN = 2
# On a sketch that is not A, no column outside a working set is taken to correlate by more than this
# with a change of y. On genotypes that spared a sixth of the time, and lost no variance.
_USUAL_CORRELATION = 0.3
# New starts on a large sketch, if most earlier ends still stand. On genotypes, ten in place of 48
# took a fifth less time, and lost 0.06% of the variance.
_FEWEST_FRESH = 10
_MIXED, _MIXED_GIVEN_GAMMA = 8, 48  # ends, of which pairs become starts
_CONVINCING = 5  # starts that agree; under L1 variance, up to four agreed on a poor end of noise
_NEAR = 0.005  # of the leader's variance; an end within it may still be the best in float64
_BEHIND = 0.1  # of the leader's merit: what a young start may lack, on a sketch that is not A


@dataclass(frozen=True)
class Runner:
    """Runs the starts of one target in batches."""

    dense_width: float
    request: Request
    converge: Converger
    target: int
    tally: Tally
    size: int  # the starts that are planned
    is_estimate: bool  # the sketch lacks rows or columns of the matrix
    breadth: dict[int, float]  # by start: the least entry of v in its latest working set
    swept: dict[int, Vector] = field(default_factory=dict)  # by start: v on that working set

    def run(
        self, waiting: list[Start], seeds: list[Vector], ended: list[Start] | None = None
    ) -> list[Start]:
        """A slot is free again when its start ends, meets another, or falls too far behind."""
        options = self.request.options
        waiting, ended = waiting + self.tally.enrol(seeds, self.target), list(ended or ())
        slots = options.batch_size or min(
            self.converge.effort.batch, self.converge.matrix.largest_batch
        )
        slots = {"nai": 1, "sfa": len(waiting)}.get(options.strategy, slots)
        batch: list[Start] = []
        places = {_place(end): k for k, end in enumerate(ended)}
        leader = max(ended, key=lambda end: end.merit, default=None)
        while waiting or batch:
            if options.strategy == "otf" or not batch:
                batch, waiting = (
                    batch + waiting[: slots - len(batch)],
                    waiting[slots - len(batch) :],
                )
            counts = max(0, self.size - len(waiting) - len(batch)), self.size
            self.request.report(
                self.target, "searching the sketch", counts, leader, batch, not self.is_estimate
            )
            stopped, batch = self._sweep(batch)
            batch = self._converged(batch)
            leader = max([*filter(None, [leader]), *stopped, *batch], key=lambda end: end.merit)
            self._drop_small_columns(leader)
            running: dict[object, Start] = {}
            trails = self._trail_their_families(batch, ended + stopped)
            for start, is_trailing in zip(batch, trails, strict=True):
                if (place := _place(start)) in running:
                    running[place] = running[place].joined_by(start)
                elif place in places or is_trailing or self._is_given_up(start, leader):
                    stopped.append(start._replace(converged=False))
                elif self._is_confirmed(start):
                    stopped.append(start)
                else:
                    running[place] = start
            for start in stopped:
                if (k := places.setdefault(_place(start), len(ended))) < len(ended):
                    first, second = (start, ended[k]) if start.converged else (ended[k], start)
                    ended[k] = first.joined_by(second)
                else:
                    ended.append(start)
            batch = list(running.values())
        return ended

    def run_in_waves(
        self, revived: list[Start], seeds: list[Vector], ended: list[Start] | None = None
    ) -> list[Start]:
        """The most promising seeds go first. The others follow if those leave a doubt."""
        s, effort = self.converge.problem.rule.s or 0, self.converge.effort
        count, wave = FIRST_WAVE, seeds[:FIRST_WAVE]
        if ended and self._has_large_support:
            count //= 2
            wave = of_other_families(self.converge.matrix, seeds[:count], ended)
        ends = self.run(revived, wave, ended)
        best = max((end.merit for end in ends), default=-np.inf)
        # The optima of a large support come in close families, of which any is evidence.
        agreeing = _starts_within(ends, AGREEMENT if effort.loosens else _FAMILY)
        if agreeing >= effort.agreeing and not is_faint(self.converge.matrix, best, s):
            return ends
        return self.run([], seeds[count:], ends)

    def run_unless_known(self, revived: list[Start], seeds: list[Vector]) -> list[Start]:
        """A few seeds suffice if the leader is an end that several earlier starts have reached."""
        count, n_earlier = max(len(seeds) // 5, _FEWEST_FRESH), len(self.tally.target)
        ends = self.run(revived, seeds[:count])
        for leader in ranked(ends, self.converge.problem, 1):
            if len(leader.numbers) > 1 and min(leader.numbers) < n_earlier:
                return ends
        return self.run([], seeds[count:], ends)

    def run_further(self, ends: list[Start], seeder: Seeder) -> list[Start]:
        """Each kind in a batch of its own, since their working sets differ much in size."""
        left, problem, effort = self.converge.matrix, self.converge.problem, self.converge.effort
        s = problem.rule.s or 0
        if s > STICKY and 2 * _starts_within(ends, AGREEMENT) >= _starts_within(ends, np.inf):
            return ends
        generator = np.random.default_rng([self.converge.seed, 4, self.target])
        if s <= STICKY or effort.from_leader:
            rivals = ranked(ends, problem, _MIXED if s else _MIXED_GIVEN_GAMMA)
            seeds = [] if 0 < s <= FEW else mixtures(left, rivals, problem)
            if rivals and s:
                seeds += seeder.cores(left, rivals[0], loadings(rivals).support())
            ends = self.run([], seeds, ends)
        if problem.rule.s is None:
            ends = self.run([], broad(left, problem, generator), ends)
        for leader in ranked(ends, problem, 1) if effort.from_leader else ():
            ends = self.run([], parts_of(leader, effort.from_leader, generator), ends)
        may_add = effort.in_doubt and not self.request.options.n_starts
        if may_add and _starts_within(ends, AGREEMENT) < _CONVINCING:
            ends = self.run([], seeder.blind(left, problem, effort.in_doubt), ends)
        return ends

    def shake_leader(self, ends: list[Start]) -> list[Start]:
        problem, shakes = self.converge.problem, self.converge.effort.shakes_of_leader
        for leader in ranked(ends, problem, 1) if shakes else ():
            (shaken,) = self.converge([leader], True, shakes)
            if shaken.merit > leader.merit + problem.tol * abs(leader.merit):
                return self.run([shaken._replace(iterations=3)], [], ends)
        return ends

    @property
    def _has_large_support(self) -> bool:
        """It then has few optima."""
        rule = self.converge.problem.rule
        return bool(rule.s and rule.ascends and not self.converge.effort.loosens)

    def _converged(self, batch: list[Start]) -> list[Start]:
        """A large support soon outgrows its first working set, so it takes few steps on that."""
        rule, outgrows = self.converge.problem.rule, self._has_large_support
        young = [start for start in batch if outgrows and start.iterations == 1]
        others = [start for start in batch if not (outgrows and start.iterations == 1)]
        restless = 2 if rule.s else 8  # without a count, a support first has to grow
        others = self.converge(others, [start.iterations <= restless for start in others])
        return others + self.converge(young, is_brief=True)

    def _sweep(self, batch: list[Start]) -> tuple[list[Start], list[Start]]:
        """Those that are at a fixed point or at x = 0, and the others on new working sets."""
        problem, sketch, x = self.converge.problem, self.converge.matrix, loadings(batch)
        pick = Pick(self.request.width(batch, self.dense_width), 0.0, problem.nonnegative)
        norm, best = sketch.sweep(x, pick)
        rough = replace(problem, tol=max(problem.tol, sketch.rounding / 4))
        verdict = rough.judge(norm, x.value, best.value)
        settled = verdict.converged & is_exact(verdict, best, pick.count, sketch.n_columns)
        least = np.abs(best.value).min(axis=1).tolist()
        stopped, going, following = [], [], SparseRows(best.index, verdict.next.x)
        for k, start in enumerate(batch):
            columns, _ = self.swept[start.numbers[0]] = best.vector(k)
            self.breadth[start.numbers[0]] = least[k]
            if verdict.dead[k]:
                stopped.append(start._replace(merit=-np.inf))
            elif settled[k] and start.is_alive:
                working_set = np.union1d(columns, start.columns)
                stopped.append(start._replace(converged=True, working_set=working_set))
            else:
                moved = Start(start.numbers, start.target, *following.vector(k), columns)
                going.append(moved._replace(iterations=start.iterations + 1))
        return stopped, going

    def _is_confirmed(self, start: Start) -> bool:
        """Whether y has moved so little since its sweep that no other column can have come up."""
        sketch, (columns, v) = self.converge.matrix, self.swept[start.numbers[0]]
        is_its_own = columns is start.working_set  # an end may run twice under one number
        if not (
            is_its_own and start.converged and sketch.variance is Variance.L2 and sketch.is_definite
        ):
            return False
        cosine = min(
            1.0, abs(float(v[columns.searchsorted(start.columns)] @ start.values)) / start.norm
        )
        turn = np.sqrt(1 - cosine**2 + sketch.rounding)
        turn *= _USUAL_CORRELATION if self.is_estimate else 1
        return bool(self.breadth[start.numbers[0]] + turn * sketch.norms.max() < start.bar)

    def _drop_small_columns(self, leader: Start) -> None:
        """‖Ax‖² is at most the sum of ‖a‖² over the support. So a column is in no answer near the
        leader if it falls short even beside the s − 1 largest.
        """
        sketch, rule = self.converge.matrix, self.converge.problem.rule
        if self.is_estimate or not (isinstance(rule, L0Constraint) and sketch.is_definite):
            return
        largest = sketch.norms[largest_first(sketch.norms, rule.s - 1)]
        if (lacking := (1 - _NEAR) * leader.norm**2 - largest @ largest) > 0 and leader.is_alive:
            sketch.eliminate(float(np.sqrt(lacking)))

    def _trail_their_families(self, batch: list[Start], ended: list[Start]) -> list[bool]:
        """Large supports that nearly coincide end in one family, for which a few starts suffice."""
        if not (batch and self._has_large_support):
            return [False] * len(batch)
        others = batch + ended
        merits = np.array([start.merit for start in others])
        is_ahead = are_similar(batch, others) & (merits > merits[: len(batch), None])
        return (is_ahead @ [len(start.numbers) for start in others] >= _KIN).tolist()  # type: ignore[no-any-return]

    def _is_given_up(self, start: Start, leader: Start) -> bool:
        problem = self.converge.problem
        if not start.is_alive or start.iterations >= problem.max_iter:
            return True
        if problem.rule.s is None and start.is_cramped:  # its objective says nothing yet
            return False
        if not problem.rule.ascends:  # it may circle for ever
            return start.iterations > 4
        # What a start may still gain falls quickly with the working sets that it has had.
        margin = (0.2 / (start.iterations - 1) ** 2) if start.iterations > 1 else np.inf
        if self.is_estimate:
            margin = max(margin, _BEHIND * (start.iterations < 4), 0.02)
        # A given γ takes most of f away, and the rest then moves more.
        unpenalized = problem.rule.objective(leader.norm, leader.values, 0.0)
        scale = abs(leader.merit) if problem.rule.s else 2 * unpenalized
        return bool(start.merit < leader.merit - margin * scale)


def _starts_within(ends: list[Start], share: float) -> int:
    """Of the leader's merit."""
    best = max((end.merit for end in ends), default=0.0)
    return sum(
        len(end.numbers) for end in ends if end.is_alive and best - end.merit <= share * best
    )


def _place(start: Start) -> object:
    """Equal for starts that have met. One support may have several optima, so the merit counts."""
    return start.columns.tobytes(), f"{start.merit:.3e}"
