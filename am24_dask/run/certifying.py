"""Proofs for one component after another, within one allowance of time."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ..core.rows import SparseRows
from ..matrix.base import Matrix
from ..proofs.bounds import is_proved
from ..proofs.prover import Prover
from ..search.options import Options
from ..search.state import Answer, Component, Ledger, Standing, Watcher
from .conclusion import added_variances, conclude
from .progress import Progress

_BETWEEN_SAVES = 1.0  # seconds


def prove_each(
    matrix: Matrix,
    options: Options,
    progress: Progress,
    search_on: Callable[[], None],
    save: Callable[[], None],
    watch: Watcher,
) -> None:
    """A component that is improved deflates differently, so those after it are sought again.

    A checkpoint has the time that is spent, and the answers and bounds, but no search tree.
    """
    found = progress.components
    progress.search = progress.deflation = progress.squares = None
    matrix.use_float64()
    matrix.undeflate()
    while (k := progress.n_proved) < len(found):
        component, left = found[k], (options.prove or 0.0) - progress.proof_seconds
        answer = component.answer
        if left > 0 and not is_proved(answer.objective, component.upper_bound, options.tol):
            began = time.perf_counter() - progress.proof_seconds
            for earlier in found[len(matrix.deflation.z) : k]:
                matrix.deflate(earlier.answer.x, options.deflation)
            share = (options.prove or 0.0) - (time.perf_counter() - began)
            note = partial(_note, progress, answer, began, save)
            found[k] = _proved(
                matrix, options, found[: k + 1], share / (len(found) - k), watch, note
            )
            progress.proof_seconds = time.perf_counter() - began
        if found[k].answer.x is not answer.x and k + 1 < options.n_components:
            del found[k + 1 :]
            matrix.undeflate()
            search_on()
            progress.search = progress.deflation = progress.squares = None
            matrix.undeflate()
        progress.n_proved += 1
    progress.n_proved, progress.proof_seconds = 0, 0.0  # a later call has its own allowance


def _note(
    progress: Progress, answer: Answer, began: float, save: Callable[[], None], bound: float
) -> None:
    """In mid-proof. A better answer waits for its end, since it outdates the later components."""
    if time.perf_counter() - began - progress.proof_seconds > _BETWEEN_SAVES:
        k, progress.proof_seconds = progress.n_proved, time.perf_counter() - began
        progress.components[k] = replace(
            progress.components[k], upper_bound=max(bound, answer.objective)
        )
        save()


def _proved(
    matrix: Matrix,
    options: Options,
    found: list[Component],
    seconds: float,
    watch: Watcher,
    note: Callable[[float], None],
) -> Component:
    """The last of those found, with a tighter bound, and perhaps a better answer."""
    *earlier, component = found
    k, known = len(earlier), component.upper_bound

    def report(objective: float, bound: float) -> None:
        watch(
            Standing(k, options.n_components, 1, 1, objective, None, "proving", min(bound, known))
        )
        note(min(bound, known) if prover.answer.gamma == component.answer.gamma else known)

    prover = Prover(matrix, options.problem(k), component.answer, seconds, report)
    bound, answer = prover.run(), prover.answer
    bound = max(
        answer.objective, min(bound, known) if answer.gamma == component.answer.gamma else bound
    )
    if answer.x is component.answer.x:
        return replace(component, answer=answer, upper_bound=bound)
    scores = SparseRows.stack([*(part.answer.x for part in earlier), answer.x])
    variance = added_variances(matrix.score_products(scores))[-1]
    ledger = component.ledger + Ledger.of(answer)
    return replace(conclude(answer, ledger, bound, variance), detection=component.detection)
