"""Whole jobs: `plan` and `run`."""

from pathlib import Path

import click

from stochexp_cli.algebra.truncation import Basis
from stochexp_cli.artifacts.header import Kind
from stochexp_cli.cli import options
from stochexp_cli.cli.resources import open_input, open_steps, print_lines
from stochexp_cli.coefficients.expr import Expr
from stochexp_cli.model.loading import load_model
from stochexp_cli.model.scope import HORIZON
from stochexp_cli.model.settings import resolved
from stochexp_cli.pipeline.planning import Plan, Size
from stochexp_cli.pipeline.run import run_in
from stochexp_cli.render.forecast import forecast_lines
from stochexp_cli.render.formats import render

_job = options.together(
    click.argument("model", type=options.PATH),
    options.size_options,
    options.basis_option,
    options.method_option,
)


@click.command()
@_job
@options.format_option(("text", "json"))
@options.quiet_option
def plan(model: Path, basis: Basis, method: str, format_name: str, **size: int | None) -> None:
    """Say what a job will take, without starting it.

    \b
    Example:
      stochexp plan paper.yaml --iterations 5 --max-length 14
    """
    job = Plan.of(load_model(model), Size(**size), basis)
    print_lines(forecast_lines(job, method == "staged", format_name))


@click.command()
@_job
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="DIR",
    help="The folder for the artifacts.",
)
@click.option(
    "--q-monomials",
    metavar="FILE",
    help=(
        "A stored split-q result, in place of the first two stages. It sets the size if no option"
        " does."
    ),
)
@options.format_option()
@options.set_option
@options.no_limit_option
@options.parallel_options
def run(
    model: Path,
    basis: Basis,
    method: str,
    output: str,
    q_monomials: str | None,
    format_name: str,
    values: dict[str, Expr],
    **size: int | None,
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
    staged = method == "staged"
    if q_monomials and not staged:
        raise click.UsageError("--method direct uses no monomials. Leave out --q-monomials.")
    if output in ("", "-"):
        raise click.UsageError(f"run writes a folder, so -o '{output}' cannot be used.")
    loaded, wanted = load_model(model), Size(**size)
    resolved(values, (*loaded.parameters, HORIZON), loaded.states, loaded.fixed)  # fail early
    stored = open_input(q_monomials, Kind.Q_MONOMIALS) if q_monomials else None
    if stored and wanted == Size():
        wanted = Size.covered_by(stored.header.truncation, basis, bool(loaded.drivers))
    job = Plan.of(loaded, wanted, basis)
    if not options.remembered("no_limit"):
        job.check(staged)
    with run_in(Path(output), job, open_steps(reuse=True), staged, stored) as mean:
        print_lines(render(mean, format_name, values))
