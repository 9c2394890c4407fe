"""Whether `detection_limit` is true: groups are planted at the limit that a solve states.

A solve states the limit that it has reached, and a strong rival lets it stop early. So in half of
the cases the stated limit comes from noise alone, and in the others from noise and a rival.
"""

import argparse
import warnings

import numpy as np

import am24_dask as am

# The rows, the columns and s.
SHAPES = [
    (60, 2000, 20),
    (200, 400, 5),
    (200, 10_000, 3),
    (400, 20_000, 10),
    (1000, 5000, 2),
    (1000, 8000, 50),
    (1000, 30_000, 5),
    (3000, 12_000, 10),
    (300, 60_000, 20),
    (1000, 100_000, 20),
]
WIDE = 500, 1_000_000, 20


def with_group(n, p, s, correlation, seed):
    """Noise, in which s scattered columns have this correlation, with mixed signs."""
    generator = np.random.default_rng(seed)
    A, group = generator.standard_normal((n, p), np.float32), generator.choice(p, s, replace=False)
    shared = generator.standard_normal((n, 1)) * generator.choice([-1, 1], s)
    A[:, group] = (1 - correlation) ** 0.5 * A[:, group] + correlation**0.5 * shared
    return A, group


def is_found(A, group, result):
    """The answer is mostly of the group, and has at least its variance."""
    variance = np.linalg.eigvalsh(np.corrcoef(A[:, group].T))[-1]
    is_of_group = np.isin(result.components.indices, group).mean() > 0.5
    return is_of_group and result.explained_variance[0] >= variance * (1 - 1e-4)


def add_rival(A, group, correlation):
    """Columns whose variance together is exactly that of a group with this correlation."""
    (n, p), s = A.shape, len(group)
    columns = np.setdiff1d(np.arange(p), group)[:s]
    noise = np.random.default_rng(0).standard_normal((n, s + 1))
    axes = np.linalg.qr(noise - noise.mean(axis=0))[0]
    A[:, columns] = (1 - correlation) ** 0.5 * axes[:, 1:] + correlation**0.5 * axes[:, :1]


def trial(n, p, s, rival, correlation, seed):
    A, group = with_group(n, p, s, correlation, seed)
    if rival:
        add_rival(A, group, rival)
    result = am.solve(A, n_nonzero=s, scale=True, random_state=seed, progress=False)
    # A sample of the group may be weaker than the rival, which is then the right answer.
    variance = np.linalg.eigvalsh(np.corrcoef(A[:, group].T))[-1]
    is_beaten = rival and variance < 1 + (s - 1) * rival
    return result.detection_limit[0], None if is_beaten else is_found(A, group, result)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=5, help="for each case")
    parser.add_argument("--wide", action="store_true", help="a shape whose rounds are screened")
    arguments, every = parser.parse_args(), []
    warnings.simplefilter("ignore")
    for n, p, s in [WIDE] if arguments.wide else SHAPES:
        for rival in (0, 0.45):
            # A weaker group than the rival would not be the answer, even if it were seen.
            limit = max(trial(n, p, s, rival, 0, 0)[0], 1.05 * rival)
            found = [
                trial(n, p, s, rival, limit, seed)[1] for seed in range(1, arguments.draws + 1)
            ]
            every += (found := [one for one in found if one is not None])
            print(
                f"{n:,} × {p:,}, s = {s}, {'a' if rival else 'no'} rival: at {limit:.2f}, "
                f"{sum(found)} of {len(found)} are found",
                flush=True,
            )
    print(f"{sum(every)} of {len(every)} groups are found")
