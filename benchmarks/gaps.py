"""What it costs to keep gaps out of the covariates' fit, beside a checkout that does not."""

import argparse
from pathlib import Path

import numpy as np

from .fields import FILES, PLACES, SNPS, described, solved
from .tools import scratch

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("against", type=Path, help="a checkout of version 0.3")
    parser.add_argument("--files", type=Path, help="a directory to keep the files in")
    arguments = parser.parse_args()
    with scratch() as folder:
        if not (bed := (arguments.files or folder).resolve() / "wide.bed").exists():
            FILES["wide.bed"](bed)
        np.save(folder / "ten.npy", np.random.default_rng(0).normal(size=(6000, 10)))
        options = SNPS | {"covariates": str(folder / "ten.npy")}
        checkouts = Path(__file__).parents[1], arguments.against
        runs = [
            [solved(one, bed, options, PLACES["memory"]) for one in checkouts] for _ in range(3)
        ]
        ours, theirs = (
            min(some, key=lambda run: run["seconds"]) for some in zip(*runs, strict=True)
        )
        print(f"now: {described(ours, bed)}\nbefore: {described(theirs, bed)}")
        print(f"{ours['seconds'] / theirs['seconds']:.2f}× the time")
