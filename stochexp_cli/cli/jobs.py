"""Whole jobs: `plan` and `run`."""

from typing import Any

import click

from stochexp_cli.cli import options
from stochexp_cli.cli.options import PATH, option

_job = options.together(
    click.argument("model", type=PATH),
    options.size_options,
    options.basis_option,
    options.method_option,
)


@click.command()
@_job
@options.format_option(("text", "json"))
@options.quiet_option
def plan(model: str, basis: str, method: str, format_name: str, **size: Any) -> None:
    """Say what a job will take, without starting it.

    \b
    Example:
      stochexp plan paper.yaml --iterations 5 --max-length 14
    """
    from stochexp_cli import checks
    from stochexp_cli.api import jobs, models
    from stochexp_cli.results.plan import forecast_lines

    job = jobs.plan(models.load_model(model), checks.as_size(**size), basis)
    options.print_lines(forecast_lines(job, method == "staged", format_name))


@click.command()
@_job
@option("-o --output DIR", "The folder for the artifacts.", PATH, required=True)
@option(
    "--q-monomials FILE",
    (
        "A stored split-q result, in place of the first two stages. It sets the size if no option"
        " does."
    ),
)
@options.format_option()
@options.set_option
@options.digits_option
@options.no_limit_option
@options.parallel_options
def run(
    model: str,
    basis: str,
    method: str,
    output: str,
    q_monomials: str | None,
    format_name: str,
    values: dict[str, Any],
    digits: int | None,
    **size: Any,
) -> None:
    """Expand a model, and print its mean.

    Every stage's artifact is left in DIR. The same command again resumes a run that was stopped.
    --set changes what is printed; the artifacts stay symbolic.

    \b
    Examples:
      stochexp run paper.yaml --iterations 4 -o out
      stochexp run gbm.yaml --basis ito --max-order 1.5 -o out
      stochexp run paper.yaml -r 5 --max-length 16 --method direct -o out
    """
    from stochexp_cli import checks
    from stochexp_cli.api import jobs, models
    from stochexp_cli.results.formats.artifact import render

    job = models.load_model(model), checks.as_size(**size), basis, method
    digits = checks.as_digits(digits)
    with jobs.run(*job, output, options.workers(), values, q_monomials) as mean:
        options.print_lines(render(mean, format_name, values, digits))
