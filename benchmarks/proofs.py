"""Proofs: the time for the known optima, and the bound after 10 s on genes and text."""

import sys
import warnings
from functools import partial

import numpy as np

import am24_dask as am

from .tools import public_data, reference_rows, timed

OPTIMA = {  # of xᵀCx at s = 5, 10 and 20
    "communities": (4.860548, 8.823616, 14.326952),
    "arrhythmia": (4.233204, 7.539385, 11.466511),
    "miniboone": (4.999999, 9.999995, 19.999883),
    "snp500": (3.324581, 6.109180, 10.421793),
}


def known_optima():
    am.solve(np.eye(3) + 1, n_nonzero=2, covariance=True, prove=1)  # imports what it needs
    for name, optima in OPTIMA.items():
        C = np.load(public_data() / f"correlations/{name}.npy")
        for s, optimum in zip((5, 10, 20), optima, strict=True):
            seconds, result = timed(partial(am.solve, C, n_nonzero=s, covariance=True, prove=10), 3)
            print(
                f"{name} s={s}: proved {result.proved[0]} in {seconds:.3f} s, the whole solve; "
                f"{result.explained_variance[0] / optimum:.7f} of the optimum"
            )


def where_most_columns_are_related():
    for name, s in (("pol", 15), ("song", 20), ("eisen1", 20)):
        C = np.load(public_data() / f"correlations/{name}.npy")
        seconds, result = timed(partial(am.solve, C, n_nonzero=s, covariance=True, prove=30), 3)
        print(
            f"{name} s={s}: proved {result.proved[0]} in {seconds:.2f} s, the whole solve; "
            f"variance {result.explained_variance[0]:.6f}"
        )


def bounds():
    for name, A, options, _ in reference_rows("golub", "ap"):
        free, result = (am.solve(A, random_state=0, prove=t, **options) for t in (None, 10))
        over = [(one.upper_bound[0] / one.objective[0]) ** 2 - 1 for one in (result, free)]
        print(
            f"{name} s={options['n_nonzero']}: {over[0]:.2%} over the variance found, in "
            f"{result.seconds:.1f} s; without prove {over[1]:.1%}"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {"optima": known_optima, "related": where_most_columns_are_related, "bounds": bounds}
    for part in sys.argv[1:] or parts:
        parts[part]()
