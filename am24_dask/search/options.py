"""The options of a solve, checked once."""

import secrets
import sys
from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..core.formulations import Formulation, find_formulation
from ..core.moments import Preparation
from ..core.rows import SparseRows
from ..core.sparsity import L1Constraint, Rule
from ..core.variances import Variance

_DEFAULT_NONZERO = 10
_CHOICES = {
    "deflation": ("schur", "projection", "disjoint"),
    "method": ("auto", "plain"),
    "strategy": ("nai", "sfa", "bat", "otf"),
    "missing": ("error", "mean"),
    "device": ("cpu", "cuda", None),
}


@dataclass(frozen=True)
class Options:
    """`solve` documents each."""

    formulation: Formulation
    n_nonzero: tuple[int, ...] | None
    gamma: tuple[float, ...] | None
    n_components: int
    deflation: str
    center: bool
    scale: bool
    method: str
    n_starts: int | None
    strategy: str
    batch_size: int | None
    init: SparseRows | None
    max_iter: int
    tol: float
    random_state: int
    nonnegative: bool
    missing: str
    covariance: bool
    device: str | None

    @classmethod
    def checked(cls, n_columns: int, given: dict[str, Any]) -> "Options":
        """From the caller's words; keys that are not options are passed over."""
        if not n_columns:
            raise ValueError("the matrix is empty: it has no columns; check the input")
        values = {field.name: given[field.name] for field in fields(cls)}
        for name, choices in _CHOICES.items():
            values[name] = _choice(name, values[name], choices)
        for name in ("center", "scale", "nonnegative", "covariance"):
            values[name] = bool(_choice(name, values[name], (True, False)))
        for name in ("n_components", "max_iter", "n_starts", "batch_size"):
            if values[name] is not None or name in ("n_components", "max_iter"):
                values[name] = _whole(name, values[name], 1)
        values["formulation"] = find_formulation(values["formulation"])
        values["tol"] = _nonnegative("tol", values["tol"])
        values["random_state"] = _seed(values["random_state"])
        values["init"] = None if values["init"] is None else _starts(values["init"], n_columns)
        options = cls(**values)._with_sparsity(n_columns)
        options._check_together(n_columns)
        return options

    @classmethod
    def check_early(cls, given: dict[str, Any]) -> int:
        """Check all that does not depend on the data, before it is read. Returns the seed."""
        return cls.checked(sys.maxsize, given | {"init": None}).random_state

    @property
    def preparation(self) -> Preparation:
        variance = self.formulation.variance
        return Preparation(
            variance, self.center, self.scale, self.missing == "mean", self.method == "auto"
        )

    def rule(self, component: int) -> Rule:
        if self.n_nonzero is not None:
            return self.formulation.rule(self.n_nonzero[component], None)
        assert self.gamma is not None
        return self.formulation.rule(None, self.gamma[component])

    def as_json(self) -> dict[str, Any]:
        """The options as plain values. Of ``init``, only the number of starts."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return values | {
            "formulation": self.formulation.name,
            "n_nonzero": self.n_nonzero and list(self.n_nonzero),
            "gamma": self.gamma and list(self.gamma),
            "init": self.init and len(self.init),
        }

    def _with_sparsity(self, p: int) -> "Options":
        if self.gamma is None:
            given = min(p, _DEFAULT_NONZERO) if self.n_nonzero is None else self.n_nonzero
            counts = tuple(_whole("n_nonzero", s, 1) for s in self._each("n_nonzero", given))
            if max(counts) > p:
                raise ValueError(
                    f"n_nonzero is {max(counts)}, but the matrix has {p} columns (n_features={p}); "
                    f"choose from 1 to {p}"
                )
            return replace(self, n_nonzero=counts)
        if not self.formulation.penalized:
            raise ValueError(
                f"{self.formulation.name} takes n_nonzero, not gamma; "
                "gamma is for the penalized formulations, 5 to 8"
            )
        if self.n_nonzero is not None:
            raise ValueError("give gamma or n_nonzero, not both; from n_nonzero, gamma is found")
        gammas = tuple(_nonnegative("gamma", gamma) for gamma in self._each("gamma", self.gamma))
        return replace(self, gamma=gammas)

    def _each(self, name: str, given: Any) -> list[Any]:
        if np.ndim(given) == 0:
            return [given] * min(self.n_components, 2**20)
        if len(given) != self.n_components:
            raise ValueError(
                f"{name} has {len(given)} values, but n_components is {self.n_components}; "
                "give one value, or one for each component"
            )
        return list(given)

    def _check_together(self, p: int) -> None:
        if self.n_components > p:
            raise ValueError(
                f"n_components is {self.n_components}, but the rank of a matrix with {p} columns "
                f"(n_features={p}) is at most {p}; ask for fewer"
            )
        if self.covariance and self.formulation.variance is Variance.L1:
            raise ValueError(
                "L1 variance needs the samples, which a covariance matrix does not hold; "
                "choose an L2var formulation"
            )
        if self.covariance and (self.missing == "mean" or self.device == "cuda"):
            raise ValueError(
                "a covariance matrix is solved whole on the CPU; leave out missing and device"
            )
        if self.init is not None and (self.n_starts or len(self.init)) < len(self.init):
            raise ValueError(
                f"init holds {len(self.init)} starts, but n_starts is {self.n_starts}; "
                "leave out n_starts, or raise it to add starts of ours"
            )
        exact = self.n_nonzero and self.formulation.sparsity is not L1Constraint
        if self.deflation == "disjoint" and exact and sum(self.n_nonzero or ()) > p:
            raise ValueError(
                f"disjoint components would need {sum(self.n_nonzero or ())} columns, but the "
                f"matrix has {p}; lower n_nonzero or n_components"
            )


def _choice(name: str, value: Any, choices: tuple[Any, ...]) -> Any:
    value = value.lower() if isinstance(value, str) else value
    if np.ndim(value) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def _whole(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def _nonnegative(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 <= float(value) < np.inf:
        raise ValueError(f"{name} must be a finite number of at least 0, not {value!r}")
    return float(value)


def _seed(value: Any) -> int:
    if value is None:
        return secrets.randbits(32)
    if isinstance(value, np.random.Generator | np.random.RandomState):
        return int.from_bytes(value.bytes(4))
    return _whole("random_state", value, 0)


def _starts(given: Any, p: int) -> SparseRows:
    matrix = given if hasattr(given, "tocsr") else np.atleast_2d(np.asarray(given))
    if matrix.ndim != 2 or matrix.shape[1] != p or not matrix.shape[0]:
        raise ValueError(
            f"init must hold a start of {p} loadings in each row, but has shape {matrix.shape}"
        )
    if matrix.dtype.kind not in "biuf":
        raise ValueError(f"init must hold real numbers, not {matrix.dtype}")
    rows = SparseRows.from_matrix(matrix.astype(np.float64))
    length = np.linalg.norm(rows.value, axis=1, keepdims=True)
    usable = np.isfinite(length) & (length > 0)
    if not usable.all():
        raise ValueError(f"start {usable.argmin()} of init is zero or not finite; leave it out")
    return SparseRows(rows.index, rows.value / length)
