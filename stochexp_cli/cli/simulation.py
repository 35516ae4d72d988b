"""`scheme` and `simulate`: a model's one-step map, and paths made with it."""

import sys
from typing import Any

import click

from stochexp_cli.cli import options
from stochexp_cli.cli.options import PATH, option

_order_options = options.together(
    option("--strong K", "The order of the paths: 0.5, 1, 1.5, ..."),
    option("--weak K", "The order of the means: 1, 2, ..."),
)


@click.command()
@click.argument("model", type=PATH)
@_order_options
@options.set_option
@options.format_option(("text", "json", "latex", "python", "c"))
@options.digits_option
@options.no_limit_option
@options.quiet_option
def scheme(
    model: str, strong: Any, weak: Any, values: dict[str, Any], format_name: str, digits: int | None
) -> None:
    """Print the Itô-Taylor scheme of a strong or weak order.

    It is one step from any time and state. The Python and C forms also draw its integrals.

    \b
    Examples:
      stochexp scheme cir.yaml --strong 1
      stochexp scheme heston.yaml --weak 2 --format python > heston_step.py
    """
    from stochexp_cli.api import models, schemes

    loaded, no_limit = models.load_model(model).set(values), bool(options.remembered("no_limit"))
    result = schemes.scheme(loaded, strong=strong, weak=weak, digits=digits, no_limit=no_limit)
    click.echo(result.render(format_name), nl=False)


@click.command()
@click.argument("model", type=PATH)
@option("--until T", "The last time.", required=True)
@option("--steps N", "Equal steps from 0 to T.", int, required=True)
@option("--paths P", "How many paths.", int, default=1)
@_order_options
@option("--seed S", "The random seed.", int, default=0)
@option("--every M", "Keep only every M-th step, and the last.", int, default=1)
@options.set_option
@option("-o --output FILE", "A .csv or .npz file to write. [default: CSV on standard output]", PATH)
@options.plot_option
@options.parallel_options
def simulate(model: str, values: dict[str, Any], output: str | None, **given: Any) -> None:
    """Simulate paths, by the scheme of strong order 1 unless another is given.

    Every parameter needs a value. The same seed gives the same paths for any --jobs.

    \b
    Examples:
      stochexp simulate ou.yaml --until 10 --steps 1000 > path.csv
      stochexp simulate ou.yaml --until 1 --steps 50 --paths 100000 --weak 2 -o paths.npz
    """
    from stochexp_cli.api import models, simulation

    out = None if output == "-" else output
    loaded, write = models.load_model(model).set(values), sys.stdout.buffer.write
    with simulation.simulated(loaded, options.workers(), **given, out=out, write=write):
        pass
