"""Sparse text: the KOS topics, and generated corpora of the sizes of NYTimes and PubMed."""

import argparse
import multiprocessing
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from unittest.mock import patch

import dask.array as da
import numpy as np
from distributed import futures_of, wait
from scipy import sparse

import am24_dask as am

from .tools import local_cluster, peak_memory, public_data, scratch, timed

FIVE_BY_FIVE = {"n_nonzero": 5, "n_components": 5, "random_state": 0}
TOPICS = np.arange(300, 2800, 100).reshape(5, 5)


def documents(n, p, length, seed, dtype=np.float64):
    """Word frequencies fall as 1 / (rank + 20). A quarter of the documents are on a topic."""
    generator = np.random.default_rng(seed)
    rows = np.repeat(np.arange(n, dtype=np.int32), generator.poisson(length, n))
    words = (20 * (1 + p / 20) ** generator.random(len(rows)) - 20).astype(np.int32)
    topic = generator.integers(20, size=n)
    on_topic = np.flatnonzero(topic < 5).astype(np.int32)
    bursts = generator.poisson(3 + topic[on_topic, None] / 2, (len(on_topic), 5))
    places = (
        np.r_[rows, on_topic.repeat(5)],
        np.r_[words, TOPICS[topic[on_topic]].ravel().astype(np.int32)],
    )
    return sparse.csr_array(
        (np.r_[np.ones(len(rows)), bursts.ravel()].astype(dtype), places), (n, p)
    )


def recipe(A, by_column):
    """The paper's: 20 starts in a batch, 20 iterations. Centring and deflation are implicit."""
    generator, (n, p) = np.random.default_rng(0), A.shape
    removed, variances = np.full((n, 1), n**-0.5), []
    for _ in range(5):
        U = A @ generator.standard_normal((p, 20))
        for _ in range(20):
            U -= removed @ (removed.T @ U)
            V = A.T @ U
            top = np.argpartition(np.abs(V), -5, axis=0)[-5:]
            X = np.zeros((p, 20))
            np.put_along_axis(X, top, np.take_along_axis(V, top, 0), 0)
            used = np.unique(top)
            U = by_column[:, used] @ (X[used] / np.linalg.norm(X[used], axis=0))
        U -= removed @ (removed.T @ U)
        u = U[:, np.linalg.norm(U, axis=0).argmax()]
        removed = np.column_stack([removed, u / np.linalg.norm(u)])
        variances.append(u @ u / (n - 1))
    return sum(variances)


def describe(result):
    found = {
        tuple(row.indices) for row in map(result.components.__getitem__, ([k] for k in range(5)))
    }
    return f"{result.passes:.1f} sweeps, {len(found & set(map(tuple, TOPICS)))} of 5 topics"


def kos():
    result = am.solve(public_data() / "docword.kos.txt.gz", **FIVE_BY_FIVE)
    for _, words in result.to_frame().groupby("component")["name"]:
        print("KOS:", *words)


def nytimes():
    A = sparse.vstack([documents(10_000, 102_660, 270, seed) for seed in range(30)])
    size = A.data.nbytes + A.indices.nbytes + A.indptr.nbytes
    am.solve(A[:2000], **FIVE_BY_FIVE)  # imports what it needs
    with peak_memory() as peak:
        result = am.solve(A, **FIVE_BY_FIVE)
    by_column = A.tocsc()
    peer, variance = timed(lambda: recipe(A, by_column))
    print(
        f"NYTimes size, {A.nnz / 1e6:.0f} million entries: {result.seconds:.1f} s against "
        f"{peer:.0f} s, {peer / result.seconds:.0f}×; "
        f"{result.explained_variance.sum() / variance:.6f} of its variance; "
        f"the process peaks at {peak[0] / size:.1f}× the matrix; {describe(result)}"
    )


def of_so_many(file, n_components):
    """The seconds, the peak of memory, and the longest that the progress stood still."""
    A, changes, options = sparse.load_npz(file), {}, {"n_nonzero": 20, "random_state": 0}
    warnings.simplefilter("ignore")
    am.solve(A[:20_000], n_components=2, **options)  # imports what it needs

    def note(bar, *shown):
        changes.setdefault(shown, time.perf_counter())

    with peak_memory() as peak, patch("am24_dask.watching.monitor.advance", note):
        began = time.perf_counter()
        result = am.solve(A, n_components=n_components, progress=True, **options)
    assert len(result.objective) == n_components
    return result.seconds, peak[0], np.diff([began, *changes.values(), time.perf_counter()]).max()


def hundred():
    runs = []
    with scratch() as folder:
        A = sparse.vstack([documents(10_000, 102_660, 270, seed) for seed in range(30)])
        sparse.save_npz(folder / "counts.npz", A, compressed=False)
        del A
        for n_components in (10, 100):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                runs.append(pool.submit(of_so_many, folder / "counts.npz", n_components).result())
            seconds, peak, still = runs[-1]
            print(
                f"NYTimes size, {n_components} components: {seconds:.1f} s, {peak / 1e9:.2f} GB; "
                f"the progress stands still for at most {still:.1f} s"
            )
    longer, larger, _ = np.divide(runs[1], runs[0])
    print(f"{longer:.1f}× the time, and {larger:.2f}× the memory")


def pubmed():
    def block(block_id):
        return documents(100_000, 141_043, 60, block_id[0], np.float32)

    with peak_memory() as peak, local_cluster() as client:
        meta = sparse.csr_array((0, 0), dtype=np.float32)
        wait(A := da.map_blocks(block, chunks=((100_000,) * 82, (141_043,)), meta=meta).persist())
        entries = sum(client.gather(client.map(lambda part: part.nnz, futures_of(A))))
        result = am.solve(A, **FIVE_BY_FIVE)
    print(
        f"PubMed size, {entries / 1e6:.0f} million entries ({8 * entries / 1e9:.1f} GB), "
        f"two workers: {result.seconds:.0f} s, peak {peak[0] / 1e9:.1f} GB; {describe(result)}"
    )


def path():
    faces = np.load(public_data() / "faces.npy")
    counts = [2**k for k in range(12)]
    found = am.path(faces, counts, random_state=0)
    alone = [am.solve(faces, n_nonzero=s, random_state=0) for s in counts]
    sweeps = np.median([result.passes for result in alone])
    worst = min(
        found[s].objective[0] / one.objective[0] for s, one in zip(counts, alone, strict=True)
    )
    print(
        f"a path of 12 on the faces: {found.passes:.1f} sweeps, {found.passes / sweeps:.1f}× one "
        f"solve; at least {worst:.6f} of each solve's objective"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["nytimes", "kos", "path"], help="or others")
    for part in parser.parse_args().parts:
        {one.__name__: one for one in (nytimes, hundred, pubmed, kos, path)}[part]()
