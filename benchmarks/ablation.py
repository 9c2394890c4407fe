"""Take each mechanism of the default search out in turn, and show what is lost.

Two answers compare at the first component in which they differ, since up to there they have had the
same deflated matrix. For each mechanism this gives the worst such ratio of variances, with its
case, the best, and the time and the reads beside those of the whole search.
"""

import argparse
import warnings
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from types import SimpleNamespace
from unittest.mock import patch

import dask
import dask.array as da
import numpy as np

import am24_dask as am
from am24_dask.matrix.base import Matrix
from am24_dask.matrix.dense import DenseMatrix
from am24_dask.neighbours.index import Index
from am24_dask.search import (
    carrying,
    converging,
    on_sketch,
    proposals,
    race,
    refining,
    reserve,
    shortlist,
)
from am24_dask.search.carrying import close_rivals
from am24_dask.search.converging import Converger
from am24_dask.search.detection import Need
from am24_dask.search.first_steps import FirstSteps
from am24_dask.search.problem import Problem
from am24_dask.search.proposals import Proposals
from am24_dask.search.screening import Screen
from am24_dask.support.native import loops_for

from . import detection, generated, quality, tight, weak
from .tools import reference_matrix, scratch

real = cache(reference_matrix)


def in_memory():
    """For each case: its name, its matrix and its options."""
    for name, scale, s in [
        ("kos", True, 7),
        ("ap", True, 20),
        ("ap", False, 50),
        ("golub", False, 7),
        ("golub", True, 50),
        ("faces", True, 20),
        ("hapmap", False, 20),
        ("pbmc", True, 7),
    ]:
        options = {"n_nonzero": s, "scale": scale, "missing": "mean", "n_components": 8}
        yield f"{name}{' scaled' * scale} at {s}", real(name), options
    l1 = {"formulation": 2, "n_nonzero": 20, "scale": True, "n_components": 2}
    yield "L1 on counts", real("pbmc")[::12], l1
    yield "L1 on modules", quality.expression(62, 2000, 15, 0), l1
    yield "a penalty", real("golub"), l1 | {"formulation": 5}
    noise = quality.expression(40, 3000, 0, 2)
    yield "no ascent", noise, {"formulation": 7, "n_nonzero": 20, "scale": True}
    noise = np.random.default_rng(4).standard_normal((200, 1500))
    yield "no ascent, twice", noise, {"formulation": 7, "n_nonzero": 10, "n_components": 2}
    yield "L1 on counts, at 5", real("pbmc")[::12], l1 | {"n_nonzero": 5}
    for seed, s in enumerate((20, 20, 50, 50)):
        A = np.random.default_rng(seed).standard_normal((600, 9000))
        A[:, :30] *= 1.25
        yield f"noise with some large columns, {seed}", A, {"n_nonzero": s, "n_components": 2}
    for k, (s, correlation, count, *rival) in enumerate(2 * tight.CASES[:6]):
        A = tight.shuffled_groups([(s, correlation), *[rival] * count], k)[0]
        yield f"tight group {k}", A, {"n_nonzero": s}


def large(folder):
    yield "weak groups", weak.with_groups(50_000, 10, 0)[0], {"n_nonzero": 10, "n_components": 10}
    A = detection.with_group(1000, 100_000, 8, 0.3, 0)[0]
    yield "a hidden group", A, {"n_nonzero": 8, "scale": True}
    A = detection.with_group(1000, 60_000, 8, 0.45, 0)[0]
    A += 3 * np.random.default_rng(0).standard_normal((len(A), 1), np.float32)
    yield "a group behind a common factor", A, {"n_nonzero": 8, "n_components": 2}
    generated.genotypes(folder / "snps.bed", 4000, 80_000)
    options = {"n_nonzero": 30, "scale": True, "missing": "mean", "n_components": 8}
    yield "linked SNPs", folder / "snps.bed", options
    generated.weather(folder / "weather.zarr", 2000)
    field = da.from_zarr(folder / "weather.zarr", "t")[:, ::2, ::2].reshape(2000, -1)
    yield "weather", field.compute(), {"n_nonzero": 100, "n_components": 8}


def nothing(*_):
    return []


def wrapped(owner, name, change):
    """``change`` is given the function that it stands for, and that one's arguments."""
    whole = getattr(owner, name)
    return patch.object(owner, name, lambda *given, **named: change(whole, *given, **named))


def with_one_promise(k):
    def promises(*given):
        best.promises(*given)
        given[-2][1 - k] = 0

    best = loops_for(None)
    return patch.object(proposals, "loops", SimpleNamespace(**vars(best) | {"promises": promises}))


@contextmanager
def without_round_by_norm():
    """A hidden group could then be of the very largest columns."""
    with (
        patch.object(Index, "_in_order_of", lambda index, *_: index),
        patch("am24_dask.search.detection._COMPARED_BY_NORM", 1),
    ):
        yield


def without_list(name):
    return wrapped(Index, "lists", lambda lists, index: lists(less_a_list(index, name)))


def less_a_list(index, name):
    """All pairs are one list, which stays."""
    return replace(index, **{name: None}) if index.hashed else index


IN_MEMORY = {
    "the ends of earlier components": lambda: wrapped(
        race.Race, "run", lambda run, race, proposals, *_: run(race, proposals, [], [])
    ),
    "ranking by the first step": lambda: patch.object(proposals, "WAVE", race.GOING_ON),
    "the even first step": lambda: patch.object(
        Problem, "even_step", lambda problem, v: problem.rule.step(v, problem.nonnegative)
    ),
    "reusing first steps": lambda: patch.object(FirstSteps, "keep", nothing),
    "returning to an earlier component": lambda: patch.object(
        on_sketch, "_beats_earlier_leader", nothing
    ),
    "crosses": lambda: patch.object(Proposals, "crosses", nothing),
    "broad starts": lambda: patch.object(Proposals, "broad", nothing),
    "their steps without own votes": lambda: patch.object(Proposals, "_own_votes", lambda *_: 0),
    "whole waves without ascent": lambda: patch.object(race, "_WITHOUT_ASCENT", race.GOING_ON),
    "more waves without ascent": lambda: patch.object(
        race, "_WAVES_WITHOUT_ASCENT", race._QUIET_WAVES
    ),
    "the sketch's copy in bytes": lambda: patch.object(DenseMatrix, "with_bytes", lambda own: own),
    "escapes on a fixed point's new columns": lambda: patch.object(race, "_ESCAPE", np.inf),
    "pivots that an earlier wave passed over": lambda: wrapped(
        race.Race, "_best_distinct", lambda best, *given, **named: (best(*given, **named)[0], [])
    ),
    "the round by norm": without_round_by_norm,
    "waiting behind partners": lambda: patch.object(proposals, "_DEFERENCE", 1.0),
    "the cautious promise": lambda: with_one_promise(1),
    "the hopeful promise": lambda: with_one_promise(0),
    "a column's worth under L1": lambda: patch.object(Matrix, "worth", lambda _: 1.0),
    "complete lists in a crowd": lambda: patch.object(Need, "n_pivots_to_complete", 0),
    "shakes": lambda: patch.object(Converger, "shakes_for", lambda *_: 0),
    "loosening": lambda: patch.object(converging, "_LOOSENING", np.zeros(0)),
    "swaps": lambda: patch.object(converging, "_COUNTS", ()),
}
LARGE = {
    "the round in the file's order": lambda: without_list("in_file"),
    "a new index after deflation": lambda: patch.object(on_sketch, "LIKE_ENOUGH", 0),
    "rounds that the leader calls for": lambda: patch.object(
        Need, "next_rounds", property(lambda need: need.index.n_rounds)
    ),
    "ranking the sketch's ends again": lambda: patch.object(
        on_sketch, "carried", lambda matrix, request, rankings: close_rivals(rankings)
    ),
    "ends that stand as they are": lambda: patch.object(reserve, "_UNTOUCHED", -1.0),
    "groups that are near in the file": lambda: patch.object(shortlist, "_WITH_BLOCKS", 1),
    "going further down for rivals": lambda: patch.object(race, "_REUSED_FOR_RIVALS", 1),
    "carrying a rival again": lambda: patch.object(carrying, "_DRAWN_IN", 1.0),
    "skipping the columns of known ends": lambda: patch.object(
        Proposals, "skip_columns_of", nothing
    ),
    "other components' ends on the copy": lambda: patch.object(refining, "_OFFERS", 0),
    "escapes on the copy": lambda: patch.object(refining, "_RESTLESS_ROUNDS", 0),
    "screening": lambda: patch.object(Screen, "_serves", lambda *_: False),
}


def solved(cases, seeds):
    """For each case and seed, the variances; and the seconds and the reads of all."""
    results = {
        (name, seed): am.solve(A, random_state=seed, progress=False, **options)
        for name, A, options in cases
        for seed in range(seeds)
    }
    costs = np.sum([(result.seconds, result.passes) for result in results.values()], axis=0)
    return {key: merits(result) for key, result in results.items()}, costs


def merits(result):
    return result.objective**2 if result.gamma is None else result.explained_variance


def first_difference(found, whole):
    ratios = found[: len(whole)] / whole[: len(found)]
    return next(iter(ratios[np.abs(ratios - 1) > 1e-4]), 1.0)


def compare(cases, mechanisms, arguments):
    chosen = [name for name in mechanisms if any(word in name for word in arguments.words or [""])]
    if not chosen:
        return
    cases = list(cases)
    solved(cases[:1], 1)  # imports what it needs
    whole, costs = solved(cases, arguments.seeds)
    for name in chosen:
        with mechanisms[name]():
            found, taken = solved(cases, arguments.seeds)
        ratios = {key: first_difference(found[key], whole[key]) for key in whole}
        worst = min(ratios, key=ratios.get)
        print(
            f"without {name}: {ratios[worst]:.2%} ({worst[0]}) to {max(ratios.values()):.2%}; "
            f"{sum(r < 1 for r in ratios.values())} worse, {sum(r > 1 for r in ratios.values())} "
            f"better, of {len(ratios)}; {taken[0] / costs[0]:.2f}× the time, "
            f"{taken[1] / costs[1]:.2f}× the reads",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="of the mechanisms' names; by default, all")
    parser.add_argument("--seeds", type=int, default=1)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    compare(in_memory(), IN_MEMORY, arguments)
    with scratch() as folder, dask.config.set({"am24.resident-memory": "60MB"}):
        compare(large(folder), LARGE, arguments)
