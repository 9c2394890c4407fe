"""Seeded solves on small workers that are killed, paused and added. None may hang, and each must
give the undisturbed answer or a clear error.
"""

import argparse
import logging
import os
import signal
import threading
import time
import warnings
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import dask
import dask.array as da
import numpy as np
from scipy import sparse

import am24_dask as am
from am24_dask.tiles.workers import NoProgressError

from .tools import local_cluster

_PATIENCE = 120  # seconds, after which a run counts as hung
_RUNS_A_CLUSTER = 10
_SHAPES = (200, 3000), (1500, 1500), (20_000, 150), (5000, 1100), (80, 40_000)


def drawn_problem(generator):
    """A lazy matrix with a few factors, the options of a solve, and Dask's settings."""

    def one_of(*choices):
        return choices[generator.integers(len(choices))]

    (n, p), lazy = one_of(*_SHAPES), da.random.default_rng(int(generator.integers(2**32)))
    chunks = one_of((n, -(-p // 8)), (-(-n // 8), p), (-(-n // 3), -(-p // 3)))
    loadings = generator.normal(size=(3, p)) * (generator.random((3, p)) < 20 / p)
    factors = da.from_array(generator.normal(size=(n, 3)), (chunks[0], 3))
    A = lazy.standard_normal((n, p), chunks=chunks) + factors @ da.from_array(
        loadings, (3, chunks[1])
    )
    options = {
        "n_nonzero": one_of(3, 10),
        "n_components": one_of(1, 3),
        "scale": one_of(False, True),
    }
    options |= one_of(
        {},
        {},
        {"formulation": 2},
        {"n_nonzero": "all"},
        {"method": "plain", "n_starts": 4, "n_components": 1, "max_iter": 15},
        {"covariates": np.arange(n) % 3},
        {"sample_weight": generator.random(n)},
    )
    if generator.random() < 0.2:
        A = A.map_blocks(lambda block: sparse.csr_array(block * (block > 1.5)))
    settings = {
        "am24.resident-memory": one_of(0, "5MB", None),
        "am24.scratch-space": one_of(None, None, 0),
        "am24.column-memory": one_of("8MB", "512MiB"),
        "am24.tile-size": one_of("1MB", "128MiB"),
    }
    return A, options, settings


def _pause_above(share, dask_worker):
    dask_worker.memory_manager.memory_pause_fraction = share


def disturb(client, fault, stopped):
    workers = client.run(os.getpid)
    some = list(workers)[: 1 if "one" in fault else None]
    if fault.endswith("killed"):
        for address in some:
            os.kill(workers[address], signal.SIGKILL)  # its nanny starts another
    elif fault == "one added":
        client.cluster.scale(3)
    else:
        client.run(_pause_above, 1e-6, workers=some)
        stopped.wait(2 if "briefly" in fault else _PATIENCE)
        client.run(_pause_above, 0.8)


def one_run(client, seed):
    generator = np.random.default_rng(seed)
    A, options, settings = drawn_problem(generator)
    faults = ["one killed"] * 3 + [
        "all killed",
        "one added",
        "one added",
        "one paused",
        "all paused",
    ]
    fault = generator.choice([*faults, "one paused briefly", "all paused briefly"])

    def solve():
        return am.solve(A, client=client, random_state=seed, progress=False, **options)

    pool, stopped = ThreadPoolExecutor(), threading.Event()
    with dask.config.set(settings):
        try:
            expected = pool.submit(solve).result(_PATIENCE)
            solving = pool.submit(solve)
            time.sleep(generator.uniform(0, 0.8) * expected.seconds)
            pool.submit(disturb, client, fault, stopped)
            found = solving.result(_PATIENCE)
        except NoProgressError as error:
            return fault, f"a clear error ({str(error).partition(':')[0][:60]})"
        except TimeoutError:
            return fault, "HUNG"
        except Exception as error:
            return fault, f"FAILED with {error!r}"
        finally:
            stopped.set()
            pool.shutdown(wait=False)
    ours, theirs = found.components.toarray(), expected.components.toarray()
    if np.array_equal(ours != 0, theirs != 0):
        if np.allclose(ours, theirs, atol=1e-5):
            return fault, "the same answer"
        if np.allclose(found.objective, expected.objective, rtol=1e-6, atol=0):
            return fault, "the same columns, and the same objective to within tol"
    return fault, f"ANOTHER ANSWER ({found.objective} for {expected.objective})"


def restore(client):
    """Two workers that run, so that every solve begins on the same cluster."""
    client.cluster.scale(2)
    for _ in range(100):
        workers = client.scheduler_info()["workers"].values()
        if [worker["status"] for worker in workers] == ["running"] * 2:
            return
        with suppress(OSError):
            client.run(_pause_above, 0.8)
        time.sleep(0.1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first run's seed")
    arguments, outcomes = parser.parse_args(), Counter()
    warnings.simplefilter("ignore")
    logging.disable()
    # Dask would drop a worker for good that has been down twice within 15 s.
    dask.config.set({"am24.worker-timeout": "6s", "distributed.deploy.lost-worker-timeout": "1h"})
    last = arguments.first + arguments.runs
    for first in range(arguments.first, last, _RUNS_A_CLUSTER):
        memory = ("450MB", "600MB", "2GB")[first // _RUNS_A_CLUSTER % 3]
        with local_cluster(memory=memory, silence_logs=logging.CRITICAL) as client:
            for seed in range(first, min(first + _RUNS_A_CLUSTER, last)):
                began, (fault, outcome) = time.perf_counter(), one_run(client, seed)
                outcomes[outcome] += 1
                seconds = time.perf_counter() - began
                print(f"{seed}: {memory}, {fault}: {outcome}, in {seconds:.0f} s", flush=True)
                restore(client)
    print(*(f"{count} runs: {outcome}" for outcome, count in outcomes.most_common()), sep="\n")
    raise SystemExit(any(outcome[0].isupper() for outcome in outcomes))
