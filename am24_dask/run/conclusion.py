"""From where a search ended to a component, or to the reason why there is none."""

from dataclasses import replace

import numpy as np

from ..core.arrays import Floats
from ..core.rows import SparseRows
from ..core.sparsity import Penalty, Rule
from ..search.state import Answer, Component, Ledger

_NOTHING = 1e-13  # of a score's variance: what is left of it when it repeats the earlier ones


class NoComponentError(ValueError):
    """What is left of the matrix has no component to give."""


def conclude(answer: Answer, ledger: Ledger, bound: float, variance: float) -> Component:
    return Component(oriented(answer), bound, variance, ledger)


def no_variance(number: int) -> NoComponentError:
    return NoComponentError(
        f"no variance is left in the columns that may be used; the rank is {number}"
        if number
        else "every column is constant, so there is no variance to explain; check the input"
    )


def no_column(rule: Rule, largest_norm: float) -> NoComponentError:
    """Why every start led to x = 0."""
    if isinstance(rule, Penalty) and largest_norm <= rule.floor * (1 + 1e-9):
        return NoComponentError(
            f"gamma={rule.gamma:.10g} leaves no column; it must be below "
            f"{rule.gamma_at(largest_norm):.10g}, or give n_nonzero and gamma will be found"
        )
    return NoComponentError("every start in init leads to x = 0; leave it out, or lower gamma")


def added_variances(products: Floats) -> Floats:
    """The squared diagonal of R in the QR of the scores, from their inner products."""
    left, added = products.copy(), np.zeros(len(products))
    for k in range(len(left)):
        if left[k, k] > _NOTHING * products[k, k]:
            added[k] = left[k, k]
            left -= np.outer(left[k], left[k] / left[k, k])
    return added


def added_variance(products: Floats) -> float:
    """Of the last score."""
    if not (added := added_variances(products)[-1]):
        raise NoComponentError(
            f"the next adds no variance; the rank may be {len(products) - 1}, "
            'and deflation="schur" finds more if it is not'
        )
    return float(added)


def oriented(answer: Answer) -> Answer:
    """With its largest loading positive; of several that differ by rounding alone, the first."""
    value = answer.x.value[0].copy()
    largest = np.abs(value).max()
    first = np.argmax(np.abs(value) >= largest * (1 - 1e-9))
    value *= np.sign(value[first])
    value[first] = largest
    return replace(answer, x=SparseRows(answer.x.index, value[None, :] / np.linalg.norm(value)))
