"""Beside other tools, at equal nonzeros: irlba's ssvd, PMA's SPC, xeofs, and plink2's ordinary PCA.

Each peer gets the matrix centred and scaled for nothing, and only its own call is timed. Its
variance is given as it comes, and refitted: each component the best that its columns allow.

    apt install r-cran-irlba plink2 libopenblas0-pthread; pip install xeofs
    micromamba create -p DIR -c conda-forge r-pma    # and then AM24_RSCRIPT_PMA=DIR/bin/Rscript
"""

import os
import shutil
import subprocess
import sys
import time
import warnings
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from itertools import product
from subprocess import DEVNULL, PIPE

import numpy as np
from scipy import sparse, stats

import am24_dask as am

from . import generated
from .tools import reference_matrix, scratch, timed

_PATIENCE = 12  # seconds for a case, after which no further turn begins
_IN_R = """
given <- commandArgs(TRUE)
sizes <- as.integer(given[2:5]); n <- sizes[1]; p <- sizes[2]; s <- sizes[3]; k <- sizes[4]
A <- matrix(readBin(file.path(given[1], "a"), "double", n * p), n, p)
{prepare}
turns <- file("stdin", "r")
while (length(readLines(turns, 1))) {{
  gc(); began <- Sys.time()
  v <- suppressWarnings({call})
  seconds <- as.numeric(Sys.time() - began, units = "secs")
  writeBin(c(seconds, as.vector(v)), file.path(given[1], "v"))
  cat("done\\n"); flush(stdout())
}}
"""
_SSVD = _IN_R.format(
    # Its deflation fails on a sparse matrix, so that is for one component alone.
    prepare="""library(irlba); center <- mean(A == 0) > 0.9 && k == 1
    A <- if (center) as(A, "CsparseMatrix") else scale(A, TRUE, FALSE)""",
    call="ssvd(A, k, s, center = center)$v",
)
# It takes a bound on ‖x‖₁ and no count, so the bound is first found by bisection.
_SPC = _IN_R.format(
    prepare="""library(PMA); A <- scale(A, TRUE, FALSE); first <- svd(A, 0, k)$v
    range <- c(1, sqrt(s))
    for (step in 1:8) {
      bound <- mean(range)
      v <- SPC(A, bound, K = k, v = first, trace = FALSE, center = FALSE, compute.pve = FALSE)$v
      range[1 + (sum(v != 0) > s * k)] <- bound
    }""",
    call="SPC(A, range[1], K = k, trace = FALSE, center = FALSE, compute.pve = FALSE)$v",
)


def matrices():
    for name in ("faces", "golub", "hapmap", "ap"):
        A = np.array(reference_matrix(name), np.float64)
        if name == "ap":
            yield name, sparse.csr_array(A), A
            continue
        A = np.nan_to_num(A - np.nanmean(A, axis=0))
        A = A / A.std(axis=0, ddof=1) if name == "golub" else A
        yield name, A, A


def variances(dense, loadings):
    """Adjusted for overlap: of the loadings as they are, and of the best on their columns."""
    B = dense - dense.mean(axis=0)
    loadings = loadings / np.linalg.norm(loadings, axis=1, keepdims=True).clip(1e-300)
    removed, refitted = np.zeros((len(B), 0)), 0.0
    for x in (x for x in loadings if x.any()):
        columns = B[:, x != 0]
        u, singular, _ = np.linalg.svd(columns - removed @ (removed.T @ columns), False)
        removed, refitted = np.c_[removed, u[:, 0]], refitted + singular[0] ** 2
    return np.array([(np.diag(np.linalg.qr(B @ loadings.T)[1]) ** 2).sum(), refitted])


def in_r(package, script, variable):
    """A peer, or the reason why there is none."""
    rscript = os.environ.get(variable) or shutil.which("Rscript")
    check = [rscript, "-e", f"library({package})"]
    if not rscript or subprocess.run(check, capture_output=True, check=False).returncode:
        return f"R's {package} is not installed"

    @contextmanager
    def prepared(dense, s, k):
        def run():
            print(file=process.stdin, flush=True)
            assert process.stdout.readline() == "done\n", f"{package} failed"
            found = np.fromfile(folder / "v")
            return found[0], found[1:].reshape(k, -1)

        with scratch() as folder:
            dense.T.tofile(folder / "a")
            (folder / "run.R").write_text(script)
            words = [rscript, folder / "run.R", folder, *map(str, (*dense.shape, s, k))]
            with subprocess.Popen(
                words, stdin=PIPE, stdout=PIPE, stderr=DEVNULL, text=True
            ) as process:
                yield run

    return prepared


def xeofs():
    if not find_spec("xeofs"):
        return "xeofs is not installed"
    import xarray as xr
    from xeofs.single import SparsePCA

    @contextmanager
    def prepared(dense, s, k):
        """It takes one penalty for all components. Bisection finds the largest that leaves each at
        least s nonzeros, and the s largest are then kept.
        """
        data = xr.DataArray(dense, dims=("time", "x"))
        data = data.assign_coords(time=range(len(dense)), x=range(dense.shape[1]))

        def fit(power):
            model = SparsePCA(k, alpha=10**power, random_state=0).fit(data, "time")
            return np.nan_to_num(model.components().transpose("mode", "x").values)

        bounds = [-6.0, 0.0]
        for _ in range(7):
            middle = np.mean(bounds)
            bounds[int(np.count_nonzero(fit(middle), axis=1).min() < s)] = middle

        def run():
            seconds, loadings = timed(lambda: fit(bounds[0]))
            return seconds, loadings * (np.abs(loadings) >= np.sort(np.abs(loadings))[:, [-s]])

        yield run

    return prepared


def solved(A, s, k, seed):
    seconds, result = timed(lambda: am.solve(A, n_nonzero=s, n_components=k, random_state=seed))
    return seconds, result.explained_variance.sum()


def in_turns(ours, theirs):
    """The median of our times and variances, that of their times, and their last loadings.

    A turn is a few runs in a row, so that each side has the CPU's caches to itself. The pause lets
    the other side's threads go to sleep.
    """
    our_runs, their_runs, began = [], [], time.perf_counter()
    while len(our_runs) < 3 or (len(our_runs) < 30 and time.perf_counter() - began < _PATIENCE):
        their_runs.append(theirs())
        if their_runs[-1][0] < 1:
            their_runs += [theirs(), theirs()]
        time.sleep(0.1)
        our_runs += [ours(seed) for seed in range(len(our_runs), len(our_runs) + 3)]
    seconds, loadings = zip(*their_runs, strict=True)
    return *np.median(our_runs, axis=0), np.median(seconds), loadings[-1]


def in_memory(name, peer):
    if isinstance(peer, str):
        print(f"skipped: {peer}")
        return
    rows = []
    for (data, A, dense), s, k in product(matrices(), (20, 200), (1, 5)):
        solved(A, s, k, 0)  # imports what it needs
        with peer(dense, s, k) as run:
            ours, variance, theirs, loadings = in_turns(partial(solved, A, s, k), run)
        shares = variances(dense, loadings) / (len(dense) - 1) / variance
        rows.append((theirs, theirs / ours, *shares))
        print(
            f"{data}, s={s}, k={k}: {1e3 * ours:.0f} ms against {name}'s {1e3 * theirs:.0f} ms, "
            f"{theirs / ours:.2f}×; it has {shares[0]:.3f} of our variance, {shares[1]:.4f} "
            f"refitted, with {np.count_nonzero(loadings) / k:.0f} nonzeros",
            flush=True,
        )
    seconds, faster, raw, refitted = np.transpose(rows)
    slow = faster[seconds >= 0.05]
    print(f"where {name} takes 50 ms or more: {stats.gmean(slow):.2f}× in {len(slow)} cases")
    print(
        f"{name}: we are {stats.gmean(faster):.2f}× as fast in the geometric mean "
        f"({faster.min():.2f}× to {faster.max():.1f}×); it has {raw.min():.2f} to {raw.max():.2f} "
        f"of our variance, and {refitted.min():.2f} to {refitted.max():.4f} refitted"
    )


def whole_command(*words):
    """Its seconds and its peak bytes."""
    words, began = list(map(str, words)), time.perf_counter()
    process = subprocess.Popen(words, stdout=DEVNULL, stderr=DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.wait()
    assert status == 0, words
    return time.perf_counter() - began, 1024 * usage.ru_maxrss


def beside_plink2():
    if not shutil.which("plink2"):
        print("skipped: plink2 is not installed")
        return
    with scratch() as folder:
        # In a process of its own, since a child's peak memory begins at its parent's.
        make = f"import {generated.__name__} as g; g.genotypes('{folder}/a.bed', 2000, 200_000)"
        subprocess.run([sys.executable, "-c", make], check=True)
        flags = "--n-nonzero 50 --n-components 10 --scale --missing mean --random-state 0"
        commands = (
            (sys.executable, "-m", "am24_dask", "solve", folder / "a.bed", *flags.split()),
            ("plink2", "--bfile", folder / "a", "--pca", 10, "--out", folder / "b"),
        )
        whole_command(*commands[0])  # fills the system's cache
        # In turns, so that whatever else the machine is doing slows both alike.
        runs = [[whole_command(*words) for words in commands] for _ in range(5)]
    ours, theirs = np.median(runs, axis=0)
    print(
        f"am24 solve: {ours[0]:.1f} s and {ours[1] / 1e9:.3f} GB; plink2 --pca: {theirs[0]:.1f} s "
        f"and {theirs[1] / 1e9:.2f} GB; {theirs[0] / ours[0]:.1f}× as fast"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {
        "plink2": beside_plink2,
        "ssvd": lambda: in_memory("ssvd", in_r("irlba", _SSVD, "AM24_RSCRIPT_IRLBA")),
        "spc": lambda: in_memory("SPC", in_r("PMA", _SPC, "AM24_RSCRIPT_PMA")),
        "xeofs": lambda: in_memory("xeofs", xeofs()),
    }
    # In this order, since a child's peak memory begins at its parent's.
    for part in sorted(sys.argv[1:] or parts, key=list(parts).index):
        parts[part]()
