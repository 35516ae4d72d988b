"""`density`: the log transition density, as Python callers hold it."""

from functools import cached_property
from math import inf
from typing import Any

from stochexp_cli import limits
from stochexp_cli.api.models import Model, horizon_of, system_of
from stochexp_cli.checks import as_digits, as_expr, choice, whole_number
from stochexp_cli.errors import InputError, as_own_errors, located
from stochexp_cli.estimation.transition.formula import log_density
from stochexp_cli.model.scope import HORIZON
from stochexp_cli.results.density import DensityView, density_lines
from stochexp_cli.results.formats import FORMATS
from stochexp_cli.results.formats.notebook import relations_latex
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.conversion import to_sympy

HIGHEST_ORDER = 20


class Density:
    """`log_density` is a sympy expression in the states, their initial values and the step t."""

    def __init__(self, view: DensityView) -> None:
        self._view, fields = view, view.fields()
        self.kind: str = fields["kind"]
        self.order: int = fields["order"]
        self.lamperti: bool = fields["lamperti"]
        self.conditions: list[str] = fields["conditions"]
        self.states, self.parameters = view.model.states, view.parameters

    @cached_property
    def log_density(self) -> Any:
        return to_sympy(self._view.whole())

    @property
    def set(self) -> dict[str, Any]:
        return {name: to_sympy(value) for name, value in self._view.values.items()}

    def render(self, format: str = "text") -> str:
        """What the command prints."""
        return "".join(
            f"{line}\n" for line in density_lines(self._view, choice("--format", format, FORMATS))
        )

    def __repr__(self) -> str:
        return f"<Density of {', '.join(self.states)}, to order {self.order}>"

    def _repr_latex_(self) -> str:
        return relations_latex(self._view.latex_sides())


@as_own_errors
def density(
    model: Model,
    *,
    order: int,
    start_time: Any = 0,
    digits: int | None = None,
    no_limit: bool = False,
) -> Density:
    """The expansion of the log density of the states, a step t after their initial values."""
    system = system_of(model)
    with located("--start-time"):
        start = Substitution(system.fixed)(as_expr(start_time))
        if not start.symbols().isdisjoint((HORIZON, *system.states)):
            raise InputError("give a number or a new name, such as t0. Here t is the step.")
    most_terms = inf if no_limit else limits.MOMENT_TERMS
    found = log_density(system, whole_number("--order", order, 0, HIGHEST_ORDER), start, most_terms)
    return Density(DensityView(found, as_digits(digits), horizon_of(model)))
