"""A bare search for one component on the whole of AᵀA, which shares no code with the package.

Each column's partners come from exact covariances, in four orders of the columns. Waves of 128
promising columns take a step, and the best 16 distinct ones climb by the paper's iteration and the
best swap. Two waves without a gain end it.
"""

import numpy as np

_BUCKET, _PARTNERS, _WAVE, _GOING_ON = 512, 16, 128, 16


class Covariances:
    """Of the columns of A, less what the components so far have taken."""

    def __init__(self, A, scale):
        B = np.array(A, np.float32)
        B = np.nan_to_num(B - np.nanmean(B, axis=0))
        deviation = B.std(axis=0, ddof=1)
        B /= np.where(deviation > 0, deviation if scale else 1, np.inf) * (len(B) - 1) ** 0.5
        self.whole = B.T @ B.copy()  # the copy keeps BLAS from a product that it may crash on
        self._mixed = np.random.default_rng(0).standard_normal((256, len(B)), np.float32) @ B
        self.restore()

    def restore(self):
        self.removed, self.mixed = np.zeros((0, len(self.whole)), np.float32), self._mixed

    def deflate(self, columns, x):
        v = x @ self.rows(columns)
        length = np.sqrt(v[columns] @ x)
        self.removed = np.vstack([self.removed, v / length], dtype=np.float32)
        self.mixed = self.mixed - np.outer(self.mixed[:, columns] @ x / length, self.removed[-1])

    def rows(self, columns):
        return self.whole[columns] - self.removed[:, columns].T @ self.removed

    def times(self, columns, x):
        x = x.astype(np.float32)
        return x @ self.whole[columns] - self.removed[:, columns] @ x @ self.removed

    def block(self, columns):
        removed = self.removed[:, columns]
        return self.whole[np.ix_(columns, columns)] - removed.T @ removed

    def variances(self):
        return np.diag(self.whole) - (self.removed**2).sum(axis=0)


def top(values, count):
    return np.argpartition(-np.abs(values), min(count, values.shape[-1]) - 1)[..., :count]


def promises_and_partners(C, s, generator):
    variances = C.variances()
    orders = [np.arange(len(variances)), np.argsort(-variances)]
    for _ in range(2):
        signs = generator.permutation(C.mixed)[:12] > 0
        orders.append(np.lexsort(signs[1:] != signs[0]))
    partners = np.zeros((len(variances), len(orders), _PARTNERS), int)
    squares = np.zeros(partners.shape, np.float32)
    for k, order in enumerate(orders):
        for bucket in map(np.sort, np.array_split(order, max(1, len(order) // _BUCKET))):
            best = top(block := C.block(bucket), _PARTNERS)
            partners[bucket, k] = bucket[best]
            squares[bucket, k] = np.take_along_axis(block, best, 1) ** 2
    partners, squares = partners.reshape(len(variances), -1), squares.reshape(len(variances), -1)
    order = np.argsort(partners)
    partners, squares = (np.take_along_axis(one, order, 1) for one in (partners, squares))
    squares[:, 1:] *= np.diff(partners) > 0
    sums = np.sort(squares)[:, -s:].sum(axis=1)
    return sums / np.maximum(variances, 1e-6 * variances.max()), partners


def best_swap(gram, support, x, variance):
    """By the top eigenvalue in the plane of the new column, and x less the one that goes."""
    rest, diagonal = np.maximum(1 - x * x, 1e-12), np.diag(gram)
    kept = (variance * (1 - 2 * x * x) + x * x * diagonal[support]) / rest
    between = ((gram[:, support] @ x)[:, None] - gram[:, support] * x) / np.sqrt(rest)
    values = kept + diagonal[:, None] + np.hypot(kept - diagonal[:, None], 2 * between)
    values[support] = 0
    entering, leaving = np.unravel_index(values.argmax(), values.shape)
    return np.where(np.arange(len(support)) == leaving, entering, support)


def climbed(gram, support):
    best = 0.0, support, None
    while True:
        values, vectors = np.linalg.eigh(gram[np.ix_(support, support)])
        if values[-1] <= best[0] * (1 + 1e-7):
            return best
        best = values[-1], support, vectors[:, -1]
        following = top(gram[:, support] @ vectors[:, -1], len(support))
        has_stalled = np.isin(following, support).all()
        support = best_swap(gram, support, vectors[:, -1], values[-1]) if has_stalled else following


def end_from(C, support):
    """The variance, on working sets that are chosen anew until they bring nothing."""
    variance, x = 0.0, np.linalg.eigh(C.block(support))[1][:, -1]
    while True:
        columns = np.union1d(support, top(C.times(support, x), 2 * len(support) + 32))
        found, places, x = climbed(C.block(columns).astype(float), columns.searchsorted(support))
        if found <= variance * (1 + 1e-6):
            return found
        variance, support = found, columns[places]


def best_variance(C, s, seed=0):
    promises, partners = promises_and_partners(C, s, np.random.default_rng(seed))
    waiting, seen, best, quiet = np.argsort(-promises).tolist(), [], 0.0, 0
    while quiet < 2:
        pivots = []
        for j in waiting:
            if len(pivots) == _WAVE:
                break
            if not (partners[pivots[-32:]] == j).any():
                pivots.append(j)
        taken = set(pivots)
        waiting = [j for j in waiting if j not in taken]
        supports = top(rows := C.rows(pivots), s)
        steps = np.take_along_axis(rows, supports, 1)
        values = [x @ C.block(some) @ x / (x @ x) for some, x in zip(supports, steps, strict=True)]
        found = []
        for support in supports[np.argsort(values)[::-1]]:
            own = set(support.tolist())
            if len(found) < _GOING_ON and all(len(own & other) <= 0.9 * s for other in seen):
                seen.append(own)
                found.append(end_from(C, support))
        quiet = 0 if max(found, default=0) > best * (1 + 1e-4) else quiet + 1
        best = max([best, *found])
    return float(best)
