"""The options of a solve, checked once."""

import secrets
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..core.formulations import Formulation, find_formulation
from ..core.moments import Preparation
from ..core.rows import SparseRows
from ..core.sparsity import L1Constraint, Rule
from ..core.variances import Variance
from .problem import Problem

_DEFAULT_NONZERO = 10
_SWITCHES = "center", "nonnegative", "covariance", "joint", "orthogonal"
_CHOICES = {
    "deflation": ("schur", "projection", "disjoint"),
    "method": ("auto", "plain"),
    "strategy": ("nai", "sfa", "bat", "otf"),
    "missing": ("error", "mean"),
    "device": ("cpu", "cuda", None),
}


@dataclass(frozen=True, kw_only=True)
class Options:
    """Every default is written here, and `solve` documents each option.

    Making one checks all that does not depend on the data. `for_columns` checks the rest.
    """

    formulation: str | int = "L2var_L0cons"
    n_nonzero: Any = None  # once checked, this or gamma is a tuple with one for each component
    gamma: Any = None
    n_components: Any = 1  # a number; or "auto" or a share, and the tuples then have one member
    deflation: str = "schur"
    center: bool = True
    scale: bool | str = False
    method: str = "auto"
    n_starts: int | None = None
    strategy: str = "otf"
    batch_size: int | None = None
    init: Any = None  # once checked, SparseRows
    max_iter: int = 200
    tol: float = 1e-6
    random_state: Any = None  # once seeded, an integer
    nonnegative: bool = False
    missing: str = "error"
    covariance: bool = False
    device: str | None = None
    joint: bool = False
    orthogonal: bool = False
    prove: float | None = None
    # These are checked against the data, by `io.side_data`.
    sample_weight: Any = None
    feature_weight: Any = None
    covariates: Any = None

    def __post_init__(self) -> None:
        settle = partial(object.__setattr__, self)
        for name, choices in _CHOICES.items():
            settle(name, _choice(name, getattr(self, name), choices))
        for name in _SWITCHES:
            settle(name, bool(_choice(name, getattr(self, name), (True, False))))
        scale = _choice("scale", self.scale, (True, False, "patterson"))
        settle("scale", scale if isinstance(scale, str) else bool(scale))
        settle("n_components", _count_or_share(self.n_components))
        for name in ("max_iter", "n_starts", "batch_size"):
            if getattr(self, name) is not None or name == "max_iter":
                settle(name, whole(name, getattr(self, name), 1))
        settle("formulation", find_formulation(self.formulation).name)
        settle("tol", _nonnegative("tol", self.tol))
        if self.prove is not None:
            if isinstance(self.prove, bool):
                raise ValueError("prove takes the seconds that it may spend, such as prove=10")
            settle("prove", _nonnegative("prove", self.prove))
        if self.random_state is not None:
            settle("random_state", _seed(self.random_state))
        if self.n_nonzero is not None and not self.chooses_sparsity:
            settle("n_nonzero", tuple(map(_sparsity, self._each("n_nonzero"))))
        if self.gamma is not None:
            settle("gamma", tuple(_nonnegative("gamma", gamma) for gamma in self._each("gamma")))
        self._check_combination()
        self._check_count()
        self._check_extensions()

    def seeded(self, seed: int | None = None) -> "Options":
        """With its own seed, or else this one, or else a fresh one."""
        if self.random_state is not None:
            return self
        return replace(self, random_state=secrets.randbits(32) if seed is None else seed)

    @classmethod
    def resolved(cls, saved: dict[str, Any], count: int, seed: Any) -> "Options":
        """To solve again for the first ``count`` components of a result, from starts of ours."""
        names = {field.name for field in fields(cls)} - {"init", "prove", "device"}
        values = {name: value for name, value in saved.items() if name in names}
        values |= {name: values[name] and values[name][:count] for name in ("n_nonzero", "gamma")}
        values["n_components"] = count
        values["random_state"] = values["random_state"] if seed is None else seed
        return cls(**values)

    def for_columns(self, p: int) -> "Options":
        if not p:
            raise ValueError("the matrix is empty: it has no columns; check the input")
        sizes = self.n_nonzero
        if sizes and not self.chooses_sparsity:
            sizes = [p if s == "all" else min(s, p) for s in sizes]
        options = replace(
            self.seeded(),
            n_nonzero=sizes or (None if self.gamma else min(p, _DEFAULT_NONZERO)),
            init=None if self.init is None else _starts(self.init, p),
        )
        options._check_against(p)
        return options

    def with_count(self, count: int) -> "Options":
        """For so many components, if their number was to be chosen."""
        if not self.chooses_count:
            return self
        sizes, gamma = self.n_nonzero and self.n_nonzero[0], self.gamma and self.gamma[0]
        return replace(self, n_components=count, n_nonzero=sizes, gamma=gamma)

    def is_ordinary(self, p: int) -> bool:
        """Whether nothing limits the loadings, so that the answer is that of ordinary PCA."""
        return (
            self.formulation in ("L2var_L0cons", "L2var_L1cons")
            and self.method == "auto"
            and not (self.nonnegative or self.chooses_sparsity or self.has_only_own_starts)
            and self.deflation != "disjoint"
            and min(self.n_nonzero) >= p
        )

    @cached_property
    def form(self) -> Formulation:
        return find_formulation(self.formulation)

    @property
    def preparation(self) -> Preparation:
        return Preparation(
            self.form.variance,
            self.center,
            self.scale,
            self.missing == "mean",
            self.method == "auto",
        )

    @property
    def chooses_sparsity(self) -> bool:
        return isinstance(self.n_nonzero, str) and self.n_nonzero == "auto"

    @property
    def chooses_count(self) -> bool:
        return not isinstance(self.n_components, int)

    @property
    def columns_barred_by_each(self) -> int:
        """At the least, by the first component; 1 stands for the rank that any takes."""
        is_exact = self.n_nonzero and self.form.sparsity is not L1Constraint
        return self.n_nonzero[0] if self.deflation == "disjoint" and is_exact else 1

    @property
    def annotations(self) -> tuple[str, ...]:
        """The names of the columns that hold the weights and the covariates."""
        return (*column_names(self.sample_weight), *column_names(self.covariates))

    @property
    def has_only_own_starts(self) -> bool:
        return self.init is not None and (self.n_starts or 0) <= len(self.init)

    @property
    def together(self) -> bool:
        return self.joint or self.orthogonal

    def rule(self, component: int) -> Rule:
        if self.n_nonzero is not None:
            return self.form.rule(self.n_nonzero[component], None)
        assert self.gamma is not None
        return self.form.rule(None, self.gamma[component])

    def problem(self, component: int) -> Problem:
        return Problem(self.rule(component), self.nonnegative, self.tol, self.max_iter)

    def as_json(self) -> dict[str, Any]:
        """The options as plain values. Of ``init``, only the number of starts, and of arrays,
        "given".
        """
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        for name in ("sample_weight", "feature_weight", "covariates"):
            values[name] = as_plain(values[name])
        return values | {
            "n_nonzero": "auto"
            if self.chooses_sparsity
            else self.n_nonzero and list(self.n_nonzero),
            "gamma": self.gamma and list(self.gamma),
            "init": self.init and len(self.init),
        }

    def _each(self, name: str) -> list[Any]:
        given = getattr(self, name)
        count = 1 if self.chooses_count else min(self.n_components, 2**20)
        if np.ndim(given) == 0:
            return [given] * count
        if len(given) != count:
            raise ValueError(
                f"{name} has {len(given)} values, but n_components is {self.n_components}; "
                f"give one value, or n_components={len(given)}"
            )
        return list(given)

    def _check_combination(self) -> None:
        if self.gamma and not self.form.penalized:
            raise ValueError(
                f"{self.formulation} takes n_nonzero, not gamma; "
                "gamma is for the penalized formulations, 5 to 8"
            )
        if self.gamma and self.n_nonzero:
            raise ValueError("give gamma or n_nonzero, not both; from n_nonzero, gamma is found")
        if self.covariance and self.form.variance is Variance.L1:
            raise ValueError(
                "L1 variance needs the samples, which a covariance matrix does not hold; "
                "choose an L2var formulation"
            )
        if self.covariance and (self.missing == "mean" or self.device == "cuda"):
            raise ValueError(
                "a covariance matrix is solved on CPUs, and has no gaps; leave out missing and "
                "device"
            )

    def _check_count(self) -> None:
        if self.chooses_count and self.chooses_sparsity:
            raise ValueError(
                'n_nonzero="auto" is for a known number of components; give a number for '
                "n_components, or for n_nonzero"
            )
        if self.n_components == "auto" and self.covariance:
            raise ValueError(
                'n_components="auto" needs the samples, which a covariance matrix does not hold; '
                "give a share, such as n_components=0.8"
            )
        if self.n_components == "auto" and self.n_nonzero == (1,):
            raise ValueError(
                'n_components="auto" tests how closely a component\'s columns are related, which '
                "takes two or more; raise n_nonzero, or give a share, such as n_components=0.8"
            )

    def _check_extensions(self) -> None:
        if self.prove is not None and self.formulation not in ("L2var_L0cons", "L2var_L0pen"):
            raise ValueError(
                f"prove is for formulations 1 and 5, and not {self.formulation}; leave it out, "
                "and upper_bound still holds"
            )
        if self.covariance and (
            self.chooses_sparsity or self.sample_weight is not None or self.covariates is not None
        ):
            raise ValueError(
                'sample_weight, covariates and n_nonzero="auto" need the samples, which a '
                "covariance matrix does not hold; give the samples, or leave those out"
            )
        if self.covariance and self.scale == "patterson":
            raise ValueError('scale="patterson" needs the genotypes themselves; give scale=True')
        if self.covariates is not None and not self.center:
            raise ValueError("covariates are regressed out with the mean; leave out center=False")
        if not self.together:
            return
        name = "orthogonal" if self.orthogonal else "joint"
        refusals = {
            "formulation 1, L2var_L0cons; choose that": self.formulation != "L2var_L0cons",
            "components that need no deflation; leave deflation out": self.deflation != "schur",
            "answers that are not proved; leave out prove, or fit one at a time": self.prove
            is not None,
            'loadings of any sign; for nonnegative ones use deflation="disjoint"': self.orthogonal
            and self.nonnegative,
        }
        for reason, applies in refusals.items():
            if applies:
                raise ValueError(f"{name} is for {reason}")

    def _check_against(self, p: int) -> None:
        sizes = () if self.chooses_sparsity else self.n_nonzero or ()
        if not self.chooses_count and self.n_components > p:
            raise ValueError(
                f"n_components is {self.n_components}, but the rank of a matrix with {p} columns "
                f"(n_features={p}) is at most {p}; ask for fewer"
            )
        if self.init is not None and (self.n_starts or len(self.init)) < len(self.init):
            raise ValueError(
                f"init holds {len(self.init)} starts, but n_starts is {self.n_starts}; "
                "leave out n_starts, or raise it to add starts of ours"
            )
        exact = sizes and self.form.sparsity is not L1Constraint
        if self.deflation == "disjoint" and exact and sum(sizes) > p:
            raise ValueError(
                f"disjoint components would need {sum(sizes)} columns, but the "
                f"matrix has {p}; lower n_nonzero or n_components"
            )


def column_names(given: Any) -> tuple[str, ...]:
    """A list of text that never repeats cannot be the rows' labels, and so names columns."""
    names = [given] if isinstance(given, str) else given
    is_text = isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)
    return tuple(names) if is_text and len(set(names)) == len(names) else ()


def as_plain(given: Any) -> Any:
    """For a record of the options: a word or a number as it is, names as a list, else "given"."""
    if given is None or isinstance(given, str | int):
        return given
    return list(column_names(given)) or "given"


def _choice(name: str, value: Any, choices: tuple[Any, ...]) -> Any:
    value = value.lower() if isinstance(value, str) else value
    if np.ndim(value) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def whole(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def _sparsity(value: Any) -> int | str:
    if isinstance(value, str) and value != "all":
        raise ValueError(f'n_nonzero must be a whole number, "all" or "auto", not {value!r}')
    return "all" if isinstance(value, str) else whole("n_nonzero", value, 1)


def _count_or_share(value: Any) -> int | float | str:
    if isinstance(value, str) and value == "auto":
        return "auto"
    if isinstance(value, Real) and 0 < float(value) < 1:
        return float(value)
    if isinstance(value, Integral):
        return whole("n_components", value, 1)
    raise ValueError(
        f'n_components must be a whole number, a share between 0 and 1, or "auto", not {value!r}'
    )


def _nonnegative(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 <= float(value) < np.inf:
        raise ValueError(f"{name} must be a finite number of at least 0, not {value!r}")
    return float(value)


def _seed(value: Any) -> int:
    if isinstance(value, np.random.Generator | np.random.RandomState):
        return int.from_bytes(value.bytes(4))
    return whole("random_state", value, 0)


def _starts(given: Any, p: int) -> SparseRows:
    if isinstance(given, SparseRows):
        return given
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


def with_implied_components(given: dict[str, Any]) -> dict[str, Any]:
    """A value for each of three components asks for three, unless ``n_components`` is given."""
    each = (given.get(name) for name in ("n_nonzero", "gamma"))
    counts = [len(values) for values in each if np.ndim(values) == 1 and len(values)]  # type: ignore[arg-type]
    return ({"n_components": counts[0]} if counts else {}) | given
