"""The six stages as subcommands."""

from typing import Any

import click

from stochexp_cli.cli import options
from stochexp_cli.cli.options import PATH, option

_stage = options.together(click.argument("file", type=PATH), options.output_option)
_explosive = options.together(options.no_limit_option, options.parallel_options)


@click.command("picard-q")
@option("--degree Q", "Serve every model whose fields have at most this degree.", int)
@option("--dim M", "The number of states, with --degree. [default: 1]", int)
@click.option("--model", type=PATH, help="Leave out the Qs that are zero in this model.")
@options.size_options
@options.basis_option
@options.output_option
@options.quiet_option
def picard_q(
    degree: int | None, dim: int | None, model: str | None, basis: str, output: str, **size: Any
) -> None:
    """Stage 1: write the Picard iterates in Q and ▷.

    With --basis ito, the size is that of the Itô expansion which they are to serve.

    \b
    Example:
      stochexp picard-q --degree 2 --iterations 4 -o iterates.msgpack
    """
    from stochexp_cli import checks
    from stochexp_cli.api import models, stages

    loaded = None if model is None else models.load_model(model)
    stages.picard_q(degree, dim, loaded, checks.as_size(**size), basis, output)


@click.command("split-q")
@_stage
@_explosive
def split_q(file: str, output: str) -> None:
    """Stage 2: multiply the iterates out into Q-monomials.

    \b
    Example:
      stochexp split-q iterates.msgpack -o q-monomials.msgpack
    """
    from stochexp_cli.api import stages

    stages.split_q(file, output, options.workers())


@click.command()
@_stage
@click.option("--model", type=PATH, required=True, help="The model file.")
@options.parallel_options
def substitute(file: str, output: str, model: str) -> None:
    """Stage 3: put a model's rules in place of the Qs.

    \b
    Example:
      stochexp substitute q-monomials.msgpack --model paper.yaml -o x-polynomials.msgpack
    """
    from stochexp_cli.api import models, stages

    stages.substitute(file, models.load_model(model), output, options.workers())


@click.command("split-x")
@_stage
@options.max_order_option
@_explosive
def split_x(file: str, output: str, max_order: str | None) -> None:
    """Stage 4: multiply out into monomials in the drivers.

    \b
    Example:
      stochexp split-x x-polynomials.msgpack -o x-monomials.msgpack
    """
    from stochexp_cli.api import stages

    stages.split_x(file, max_order, output, options.workers())


@click.command()
@_stage
@options.basis_option
@_explosive
def instantiate(file: str, output: str, basis: str) -> None:
    """Stage 5: give ▷ its meaning, and merge the words.

    \b
    Example:
      stochexp instantiate x-monomials.msgpack -o expansion.msgpack
    """
    from stochexp_cli.api import stages

    stages.instantiate(file, basis, output, options.workers())


@click.command()
@click.argument("file", type=PATH)
@option("-o --output FILE", "Store the mean too, or with - pipe it instead.")
@options.format_option()
@options.set_option
@options.digits_option
@options.parallel_options
def expect(
    file: str, output: str | None, format_name: str, values: dict[str, Any], digits: int | None
) -> None:
    """Stage 6: print the mean of an expansion.

    --set changes what is printed; the stored mean stays symbolic.

    \b
    Example:
      stochexp expect expansion.msgpack --format latex
    """
    from stochexp_cli import checks
    from stochexp_cli.api import stages
    from stochexp_cli.results.formats.artifact import render

    digits = checks.as_digits(digits)
    with stages.expect(file, output, values, options.workers()) as mean:
        lines = [] if output == "-" else list(render(mean, format_name, values, digits))
    options.print_lines(lines)
