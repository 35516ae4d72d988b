"""`moments`: what the model alone gives, with no words."""

from math import inf
from typing import Any

from stochexp_cli import limits, reporting
from stochexp_cli.api.checks import as_digits, as_iterations, whole_number
from stochexp_cli.api.files import FileName, open_output
from stochexp_cli.api.formulas import Moments
from stochexp_cli.api.models import Model, horizon_of, system_of
from stochexp_cli.api.workers import Workers
from stochexp_cli.artifacts.held import held
from stochexp_cli.errors import InputError, as_own_errors
from stochexp_cli.expectations.series import MomentJob
from stochexp_cli.model.quantities import parse_quantity


@as_own_errors
def moments(
    model: Model,
    *of: Any,
    order: int | None = None,
    iterations: int | None = None,
    digits: int | None = None,
    out: FileName | None = None,
    no_limit: bool = False,
) -> Any:
    """Moments of the quantities `of`, as series in t."""
    system, iterations, digits = system_of(model), as_iterations(iterations), as_digits(digits)
    if (order is None) == (iterations is None):
        raise InputError("give either --order or --iterations.")
    quantities = tuple(parse_quantity(label, system) for label in dict.fromkeys(map(str, of)))
    with open_output(out) as workspace, Workers(1).steps() as steps:
        with reporting.bar("moments", None) as advance:
            job = MomentJob(system, quantities, inf if no_limit else limits.MOMENT_TERMS, advance)
            if iterations:
                result = job.of_iterate(iterations)
            else:
                result = job.of_solution(whole_number("--order", order, 0, limits.EXPONENT))
        stored = steps.engine.store(result.header, result.records, workspace)
        return Moments(held(stored), horizon_of(model), digits)
