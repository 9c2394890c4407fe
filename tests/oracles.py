"""Independent answers: the paper's algorithm in plain NumPy, and enumeration."""

from itertools import combinations, product

import numpy as np
from scipy.optimize import brentq

EIGHT = range(1, 9)


def prepared(A, center=True, scale=False):
    A = np.asarray(A, np.float64)
    deviation = A.std(axis=0, ddof=1) if scale else 1
    return (A - center * A.mean(axis=0)) / deviation


def soft(v, threshold):
    return np.sign(v) * np.maximum(np.abs(v) - threshold, 0)


def l1_threshold(v, s):
    def excess(threshold):
        w = soft(v, threshold)
        return np.abs(w).sum() - np.sqrt(s) * np.linalg.norm(w)

    return 0 if excess(0) <= 0 else brentq(excess, 0, np.abs(v).max() * (1 - 1e-12), xtol=1e-14)


def step(A, x, number, s=None, gamma=None, nonnegative=False):
    """One iteration of the paper's Algorithm 2."""
    u = A @ x
    v = A.T @ (u / np.linalg.norm(u) if number % 2 else np.sign(u))
    v = np.maximum(v, 0) if nonnegative else v
    if number <= 2:
        x = v * (np.abs(v) >= np.sort(np.abs(v))[-s])
    elif number <= 4:
        x = soft(v, l1_threshold(v, s))
    else:
        x = v * (v**2 > gamma) if number <= 6 else soft(v, gamma)
    return x / np.linalg.norm(x)


def objective(A, x, number, gamma=None):
    norm = np.linalg.norm(A @ x, 2 if number % 2 else 1)
    if number <= 4:
        return norm
    return norm**2 - gamma * np.count_nonzero(x) if number <= 6 else norm - gamma * np.abs(x).sum()


def gamma_for(A, number, share=0.3):
    """One that leaves some columns and not all."""
    threshold = share * np.linalg.norm(A, 2 if number % 2 else 1, axis=0).max()
    return threshold**2 if number <= 6 else threshold


def sparsity(A, number, s=4):
    return {"n_nonzero": s} if number <= 4 else {"gamma": gamma_for(A, number)}


def best_quadratic(gram, s, allowed=None):
    """The largest xᵀGx over unit x with s nonzeros, and that x."""
    supports = np.array(list(combinations(range(len(gram)) if allowed is None else allowed, s)))
    values, vectors = np.linalg.eigh(gram[supports[:, :, None], supports[:, None, :]])
    best, x = values[:, -1].argmax(), np.zeros(len(gram))
    x[supports[best]] = vectors[best, :, -1]
    return values[best, -1], x


def optimum(A, number, s=None, gamma=None):
    """By enumerating supports under L2 variance (1 and 5), and signs of y under L1."""
    if number == 1:
        return np.sqrt(best_quadratic(A.T @ A, s)[0])
    if number == 5:
        return max(best_quadratic(A.T @ A, k)[0] - gamma * k for k in range(1, A.shape[1] + 1))
    V = np.array(list(product([-1, 1], repeat=len(A)))) @ A
    if number == 2:
        return np.sqrt(np.sort(V**2)[:, -s:].sum(axis=1).max())
    if number == 4:
        steps = [(v, soft(v, l1_threshold(v, s))) for v in V if np.abs(v).max() > 1e-9]
        return max(v @ w / np.linalg.norm(w) for v, w in steps)
    if number == 6:
        return np.maximum(V**2 - gamma, 0).sum(axis=1).max()
    return np.linalg.norm(soft(V, gamma), axis=1).max()


def correlated(n, p, seed=0, factors=3):
    generator = np.random.default_rng(seed)
    signal = generator.normal(size=(n, factors)) @ generator.normal(size=(factors, p))
    return signal + generator.normal(size=(n, p)) + generator.normal(size=p)


def with_a_light_outlier(missing):
    """Values whose first row is huge and has hardly any weight; the weights; and the variances."""
    values = np.random.default_rng(0).normal(size=(60, 6))
    weights = np.r_[1e-18, np.ones(58), 2.0]
    values[0], values[1:30, :3] = 1e9, 0
    values[-1, ::2] = np.nan if missing == "mean" else 1
    present = weights[:, None] * ~np.isnan(values)
    offsets = np.nan_to_num(values - np.average(np.nan_to_num(values), 0, present))
    return values, weights, (present * offsets**2).sum(axis=0) / 59


def loadings(result):
    return result.components.toarray()


def assert_same(result, other, tolerance=1e-7):
    np.testing.assert_allclose(loadings(result), loadings(other), atol=tolerance)
    np.testing.assert_allclose(result.objective, other.objective, rtol=tolerance)
    np.testing.assert_allclose(
        result.explained_variance_ratio, other.explained_variance_ratio, rtol=tolerance
    )


def rebuilt(columns, target):
    """The share of the target that least squares gives back."""
    fitted = columns @ np.linalg.lstsq(columns, target)[0]
    return (fitted**2).sum() / (target**2).sum()


def greedy(A, target, count):
    chosen = []
    for _ in range(count):
        chosen.append(np.argmax([rebuilt(A[:, [*chosen, j]], target) for j in range(A.shape[1])]))
    return chosen


def residuals(A, covariates):
    """Of each column, fitted on the rows that it has. A gap is 0."""
    design, left = np.c_[np.ones(len(A)), covariates], np.zeros(A.shape)
    for j, column in enumerate(A.T):
        own, values = design[~np.isnan(column)], column[~np.isnan(column)]
        left[~np.isnan(column), j] = values - own @ np.linalg.lstsq(own, values)[0]
    return left
