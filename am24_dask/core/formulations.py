"""The eight formulations: two variances times four sparsity rules."""

from dataclasses import dataclass

from .sparsity import L0Constraint, L0Penalty, L1Constraint, L1Penalty, Penalty, Rule
from .variances import Variance


@dataclass(frozen=True)
class Formulation:
    name: str
    variance: Variance
    sparsity: type[L0Constraint | L1Constraint | L0Penalty | L1Penalty]

    @property
    def penalized(self) -> bool:
        return issubclass(self.sparsity, Penalty)

    def rule(self, s: int | None, gamma: float | None) -> Rule:
        if s is not None:
            return self.sparsity(s)
        assert issubclass(self.sparsity, Penalty) and gamma is not None
        return self.sparsity(gamma=gamma)


_RULES: dict[str, type[L0Constraint | L1Constraint | L0Penalty | L1Penalty]] = {
    "L0cons": L0Constraint,
    "L1cons": L1Constraint,
    "L0pen": L0Penalty,
    "L1pen": L1Penalty,
}
FORMULATIONS = tuple(
    Formulation(f"{variance.value}var_{name}", variance, rule)
    for name, rule in _RULES.items()
    for variance in Variance
)


def find_formulation(name: object) -> Formulation:
    """Look one up by its name, in any letter case, or by its number in the paper."""
    for number, formulation in enumerate(FORMULATIONS, 1):
        if str(name).lower() in (str(number), formulation.name.lower()):
            return formulation
    names = ", ".join(formulation.name for formulation in FORMULATIONS)
    raise ValueError(f"unknown formulation {name!r}; give a number from 1 to 8 or one of {names}")
