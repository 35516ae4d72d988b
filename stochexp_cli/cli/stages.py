"""The six stages as subcommands."""

from pathlib import Path

import click

from stochexp_cli import limits
from stochexp_cli.algebra.truncation import Basis
from stochexp_cli.artifacts.artifact import STANDARD_STREAM
from stochexp_cli.artifacts.header import Kind
from stochexp_cli.cli import options
from stochexp_cli.cli.resources import open_input, open_output, open_steps, print_lines
from stochexp_cli.coefficients.expr import Expr
from stochexp_cli.model.loading import load_model
from stochexp_cli.model.scope import HORIZON
from stochexp_cli.model.settings import resolved
from stochexp_cli.model.table import q_table
from stochexp_cli.pipeline.planning import Size
from stochexp_cli.render.formats import render
from stochexp_cli.stages import instantiate as instantiate_stage
from stochexp_cli.stages.picard_q import header_for_degree, header_for_model

_stage = options.together(click.argument("file"), options.output_option)
_explosive = options.together(options.no_limit_option, options.parallel_options)


@click.command("picard-q")
@click.option(
    "--degree",
    type=click.IntRange(0, limits.EXPONENT),
    metavar="Q",
    help="Serve every model whose fields have at most this degree.",
)
@click.option(
    "--dim",
    type=click.IntRange(1, limits.Q_OBJECTS),
    metavar="M",
    help="The number of states, with --degree. [default: 1]",
)
@click.option("--model", type=options.PATH, help="Leave out the Qs that are zero in this model.")
@options.size_options
@options.output_option
@options.quiet_option
def picard_q(
    degree: int | None, dim: int | None, model: Path | None, output: str, **size: int | None
) -> None:
    """Stage 1: write the Picard iterates in Q and ▷.

    \b
    Example:
      stochexp picard-q --degree 2 --iterations 4 -o iterates.msgpack
    """
    if (degree is None) == (model is None) or (model and dim):
        raise click.UsageError("give either --degree (with --dim for several states) or --model.")
    truncation = Size(**size).truncation()
    if model is not None:
        header = header_for_model(q_table(load_model(model), truncation.longest), truncation)
    else:
        header = header_for_degree(degree or 0, dim or 1, truncation)
    with open_output(output) as workspace:
        open_steps().picard_q(header, workspace)


@click.command("split-q")
@_stage
@_explosive
def split_q(file: str, output: str) -> None:
    """Stage 2: multiply the iterates out into Q-monomials.

    \b
    Example:
      stochexp split-q iterates.msgpack -o q-monomials.msgpack
    """
    source = open_input(file, Kind.Q_EXPANSION)
    with open_output(output, file) as workspace:
        open_steps().split_q(source, workspace)


@click.command()
@_stage
@click.option("--model", type=options.PATH, required=True, help="The model file.")
@options.parallel_options
def substitute(file: str, output: str, model: Path) -> None:
    """Stage 3: put a model's rules in place of the Qs.

    \b
    Example:
      stochexp substitute q-monomials.msgpack --model paper.yaml -o x-polynomials.msgpack
    """
    source = open_input(file, Kind.Q_MONOMIALS)
    truncation = source.header.truncation
    table = q_table(load_model(model), truncation.longest)
    with open_output(output, file) as workspace:
        open_steps().substitute(source, table, truncation, workspace)


@click.command("split-x")
@_stage
@options.max_order_option
@_explosive
def split_x(file: str, output: str, max_cost: int | None) -> None:
    """Stage 4: multiply out into monomials in the drivers.

    \b
    Example:
      stochexp split-x x-polynomials.msgpack -o x-monomials.msgpack
    """
    source = open_input(file, Kind.X_POLYNOMIALS)
    with open_output(output, file) as workspace:
        open_steps().split_x(source, max_cost, workspace)


@click.command()
@_stage
@options.basis_option
@_explosive
def instantiate(file: str, output: str, basis: Basis) -> None:
    """Stage 5: give ▷ its meaning, and merge the words.

    \b
    Example:
      stochexp instantiate x-monomials.msgpack -o expansion.msgpack
    """
    source = open_input(file, Kind.X_MONOMIALS)
    header = instantiate_stage.header_from(source.header, basis)
    with open_output(output, file) as workspace:
        open_steps().instantiate(source, header, workspace)


@click.command()
@click.argument("file")
@click.option(
    "-o", "--output", metavar="FILE", help="Store the mean too, or with - pipe it instead."
)
@options.format_option()
@options.set_option
@options.parallel_options
def expect(file: str, output: str | None, format_name: str, values: dict[str, Expr]) -> None:
    """Stage 6: print the mean of an expansion.

    --set changes what is printed; the stored mean stays symbolic.

    \b
    Example:
      stochexp expect expansion.msgpack --format latex
    """
    source = open_input(file, Kind.EXPANSION)
    table = source.header.table
    resolved(values, (*table.parameters, HORIZON), table.states, dict(table.fixed))  # fail early
    with open_output(output, file) as workspace:
        mean = open_steps().expect(source, workspace)
        lines = [] if output == STANDARD_STREAM else list(render(mean, format_name, values))
    print_lines(lines)
