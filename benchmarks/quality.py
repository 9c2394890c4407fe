"""The default's worst answer in several seeds, against the best known and 1,024 plain starts."""

import sys
import warnings
from itertools import product

import numpy as np
from scipy import sparse

import am24_dask as am

from .tools import public_data, reference_matrix, reference_rows

SEEDS = range(5)


def merit(result, A):
    """Answers that found their own gamma compare by ‖Ax‖, not by f."""
    if result.options["gamma"] or result.gamma is None:
        return result.objective[0]
    return np.linalg.norm(result.transform(A)[:, 0], int(result.options["formulation"][1]))


def against_plain(A, number, **options):
    plain = am.solve(A, number, method="plain", n_starts=1024, random_state=0, **options)
    runs = [am.solve(A, number, random_state=seed, **options) for seed in SEEDS]
    worst = min(merit(result, A) for result in runs) / merit(plain, A)
    return worst, plain.seconds / np.median([result.seconds for result in runs]), plain


def expression(n, p, modules, seed):
    """Noise, with most columns tied more or less to one of a few modules."""
    generator = np.random.default_rng(seed)
    A = generator.normal(size=(n, p))
    if modules:
        strength = generator.gamma(1.5, 0.35, p) * (generator.random(p) < 0.6)
        A += generator.normal(size=(n, modules))[:, generator.integers(modules, size=p)] * strength
    return A


def on_reference_rows():
    for name, A, options, best in reference_rows():
        runs = [am.solve(A, random_state=seed, **options) for seed in range(30)]
        ratios = [result.objective[0] / best for result in runs]
        print(
            f"{name} {options['formulation']} s={options['n_nonzero']}: {min(ratios):.6f} to "
            f"{max(ratios):.6f} of best known, ≤ {max(r.passes for r in runs):.1f} reads, "
            f"{1e3 * np.median([r.seconds for r in runs]):.0f} ms, "
            f"≥ {min(r.n_agreeing[0] for r in runs)} starts agree"
        )


def on_faces():
    faces = np.load(public_data() / "faces.npy")
    for number in range(3, 9):
        worst, faster, plain = against_plain(faces, number, n_nonzero=16)
        print(f"faces {number} s=16: {worst:.6f} of plain, {faster:.0f}× faster")
        if number > 4:
            worst, faster, _ = against_plain(faces, number, gamma=plain.gamma[0] / 2)
            print(f"faces {number} at half that gamma: {worst:.6f} of plain, {faster:.0f}× faster")


def on_standardised_wide_data():
    for number in range(1, 9):
        shapes = (38, 3000, 0), (62, 2000, 15), (72, 7000, 30)
        runs = [
            against_plain(expression(*shape, seed=100 + s), number, n_nonzero=s, scale=True)[:2]
            for shape in shapes
            for s in (5, 10, 20)
        ]
        ratios, faster = np.transpose(runs)
        print(
            f"standardised wide, formulation {number}, {len(runs)} problems: {ratios.min():.6f} to "
            f"{ratios.max():.4f} of plain, {faster.min():.1f}× to {faster.max():.1f}× faster"
        )


def under_l1_variance():
    for shape, s in product(
        ((62, 2000, 15), (72, 7000, 30), (200, 5000, 0)), (5, 20, 50, 100, 200)
    ):
        worst, faster, _ = against_plain(expression(*shape, seed=s), 2, n_nonzero=s, scale=True)
        print(f"L1 variance, {shape[:2]}, s={s}: {worst:.6f} of plain, {faster:.0f}× faster")
    fields = {
        "golub": reference_matrix("golub"),
        "120 people of HapMap": reference_matrix("hapmap")[::8, :5000],
        "315 blood cells": sparse.load_npz(public_data() / "pbmc" / "counts.npz")[::12],
    }
    for (name, A), s in product(fields.items(), (5, 20, 50, 100, 200)):
        worst, faster, _ = against_plain(A, 2, n_nonzero=s, scale=True, missing="mean")
        print(f"L1 variance, {name}, s={s}: {worst:.6f} of plain, {faster:.0f}× faster")


def under_l1_variance_on_noise():
    """Where no columns are related, the optima are very many, and luck decides."""
    for shape, s, nonnegative in product(((100, 60), (200, 2000)), (5, 20), (False, True)):
        draws = (np.random.default_rng(seed).standard_t(3, shape) for seed in range(100, 105))
        worst = [against_plain(A, 2, n_nonzero=s, nonnegative=nonnegative)[0] for A in draws]
        print(f"L1 variance, noise of {shape}, s={s}, {nonnegative=}: {min(worst):.4f} of plain")


def under_l1_variance_on_near_copies():
    """Of one rare allele, among unrelated ones."""
    ratios = []
    for seed, s in product(range(8), (5, 10)):
        generator = np.random.default_rng(seed)
        A = generator.binomial(2, 0.05, (400, 300))
        A[:, 1:30] = np.where(generator.random((400, 29)) < 0.1, A[:, 1:30], A[:, :1])
        ratios.append(against_plain(A, 2, n_nonzero=s, scale=True)[0])
    print(f"L1 variance, {len(ratios)} sets of near copies: {min(ratios):.4f} of plain")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {
        "reference": on_reference_rows,
        "faces": on_faces,
        "wide": on_standardised_wide_data,
        "l1": under_l1_variance,
        "noise": under_l1_variance_on_noise,
        "copies": under_l1_variance_on_near_copies,
    }
    for part in sys.argv[1:] or parts:
        parts[part]()
