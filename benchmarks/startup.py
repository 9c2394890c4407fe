"""Whole commands on a tiny CSV. AM24_PEER names a checkout of another release, to run beside."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from .tools import scratch, timed

COMMANDS = "solve a.csv --n-nonzero 3 --output out.am24 --force", "show out.am24", "--help"


def run(checkout, words, folder):
    settings = os.environ | {"PYTHONPATH": str(checkout), "PYTHONDONTWRITEBYTECODE": ""}
    command = [sys.executable, "-m", "am24_dask", *words.split()]
    return timed(
        lambda: subprocess.run(command, cwd=folder, env=settings, check=True, capture_output=True)
    )[0]


def cold_and_warm():
    """The README's example, with Numba's cache empty and then full."""
    example = (Path(__file__).parents[1] / "README.md").read_text().split("```python")[1]
    example = example.partition("```")[0]
    compiling = "from am24_dask.support.compiling import COMPILER; COMPILER.interpreted = 1e9\n"
    with scratch() as folder:
        settings = os.environ | {"NUMBA_CACHE_DIR": str(folder)}

        def seconds(code, repeats):
            words = [sys.executable, "-c", code]
            return timed(
                lambda: subprocess.run(words, env=settings, check=True, capture_output=True),
                repeats,
            )[0]

        cold, compiled, warm = (
            seconds(example, 3),
            seconds(compiling + example, 1),
            seconds(example, 3),
        )
    print(
        f"the README's example: {cold:.1f} s cold and {warm:.1f} s warm, {cold / warm:.1f}×; "
        f"{compiled:.0f} s if it had to compile"
    )


if __name__ == "__main__":
    cold_and_warm()
    checkouts = [Path(__file__).parents[1], *filter(None, [os.environ.get("AM24_PEER")])]
    with scratch() as ours, scratch() as theirs:
        places = list(zip(checkouts, (ours, theirs), strict=False))
        for folder in (ours, theirs):
            np.savetxt(
                folder / "a.csv", np.random.default_rng(0).normal(size=(40, 12)), delimiter=","
            )
        for words in COMMANDS:
            rounds = [
                [run(checkout, words, folder) for checkout, folder in places] for _ in range(8)
            ]
            now, *peer = np.median(rounds[1:], axis=0)
            print(
                f"am24 {words.split()[0]}: {now:.2f} s",
                *(f"({now / t:.2f} of the peer's {t:.2f} s)" for t in peer),
            )
