"""`density`: the log transition density."""

from math import inf
from typing import Any

from stochexp_cli import limits
from stochexp_cli.api.models import Model, as_written, horizon_of
from stochexp_cli.checks import as_digits, as_expr, whole_number
from stochexp_cli.errors import InputError, as_own_errors, located
from stochexp_cli.estimation.transition.formula import log_density
from stochexp_cli.model.branches import on_starting_branches
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.results.density import Density
from stochexp_cli.symbolic.calculus import Substitution

HIGHEST_ORDER = 20


@as_own_errors
def density(
    model: Model,
    *,
    order: int,
    start_time: Any = None,
    digits: int | None = None,
    no_limit: bool = False,
) -> Density:
    """The expansion of the log density of the states, a step t after their initial values."""
    system = as_written(model)
    with located("--start-time"):
        start = (
            system.start_time
            if start_time is None
            else Substitution(system.fixed)(as_expr(start_time))
        )
        if not start.symbols().isdisjoint((TIME_NAME, *system.states)):
            raise InputError("give a number or a new name, such as t0. Here t is the step.")
    most_terms = inf if no_limit else limits.MOMENT_TERMS
    found = log_density(
        on_starting_branches(system),
        whole_number("--order", order, 0, HIGHEST_ORDER),
        start,
        most_terms,
    )
    return Density(found, as_digits(digits), horizon_of(model))
