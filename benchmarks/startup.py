"""Whole commands: the first and the second after an installation, and some on a tiny CSV.

AM24_PEER names a checkout of another release, to run the last beside.
"""

import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np

from .tools import public_data, scratch, timed

COMMANDS = "solve a.csv --n-nonzero 3 --output out.am24 --force", "show out.am24", "--help"
REQUEST = "--n-nonzero 20 --n-components 5 --random-state 0"


def run(checkout, words, folder):
    settings = os.environ | {"PYTHONPATH": str(checkout), "PYTHONDONTWRITEBYTECODE": ""}
    command = [sys.executable, "-m", "am24_dask", *words.split()]
    return timed(
        lambda: subprocess.run(command, cwd=folder, env=settings, check=True, capture_output=True)
    )[0]


def first_and_second(folder):
    """Each case has a copy of a new installation, in which nothing has run yet."""
    data, python = public_data(), folder / "venv/bin/python"
    subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
    subprocess.run([python, "-m", "pip", "install", "-q", Path(__file__).parents[1]], check=True)
    cases = {
        "HapMap": [next((data / "hapmap").glob("*.bed")), "--missing", "mean", "--scale"],
        "AP": [data / "docword.ap.txt.gz"],
        "the faces": [data / "faces.npy"],
    }
    cases["HapMap on four new workers"] = [*cases["HapMap"], "--workers", "4"]
    for k, (name, words) in enumerate(cases.items()):
        shutil.copytree(folder / "venv", own := folder / str(k), symlinks=True)
        command = [own / "bin/python", "-m", "am24_dask", "solve", *words, *REQUEST.split()]
        solve = partial(subprocess.run, command, cwd=folder, check=True, capture_output=True)
        first, second = timed(solve)[0], timed(solve)[0]
        print(f"{name}: {first:.1f} s, and then {second:.1f} s; {first / second:.2f}×", flush=True)


if __name__ == "__main__":
    if os.environ.get("AM24_DATA"):
        with scratch() as folder:
            first_and_second(folder)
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
