"""Commands that work from the model alone, without words: `moments` and `compare`."""

from importlib.util import find_spec
from math import inf
from pathlib import Path

import click

from stochexp_cli import limits
from stochexp_cli.artifacts.artifact import STANDARD_STREAM
from stochexp_cli.cli import options
from stochexp_cli.cli.resources import open_output, open_steps, print_lines
from stochexp_cli.coefficients.balls import sign, to_float
from stochexp_cli.coefficients.expr import Expr
from stochexp_cli.errors import InputError, located
from stochexp_cli.expectations.series import MomentJob
from stochexp_cli.model.loading import load_model
from stochexp_cli.model.model import Model
from stochexp_cli.model.parser import parse
from stochexp_cli.model.quantities import parse_quantity
from stochexp_cli.model.scope import HORIZON, Scope
from stochexp_cli.model.settings import resolved
from stochexp_cli.render.formats import render

_IMAGE_FORMATS = ("png", "svg", "pdf")


def _load_with(path: Path, values: dict[str, Expr], also: tuple[str, ...] = ()) -> Model:
    plain = load_model(path)
    resolved(values, (*plain.parameters, *plain.fixed, *also), plain.states, {})
    parameters = {name: value for name, value in values.items() if name not in also}
    return load_model(path, parameters) if parameters else plain


@click.command()
@click.argument("model", type=options.PATH)
@click.option(
    "--of",
    "labels",
    multiple=True,
    required=True,
    metavar="EXPR",
    help="An expression in the states, var(A) or cov(A, B). Repeat for each.",
)
@click.option(
    "--order",
    type=click.IntRange(0, limits.EXPONENT),
    metavar="K",
    help="The true moment's Taylor series, through t^K.",
)
@click.option(
    "-r",
    "--iterations",
    type=options.ITERATIONS,
    metavar="R",
    help="The exact moment of the R-th Picard iterate.",
)
@click.option(
    "-o", "--output", metavar="FILE", help="Store the result too, or with - pipe it instead."
)
@options.set_option
@options.format_option()
@options.no_limit_option
@options.quiet_option
def moments(
    model: Path,
    labels: tuple[str, ...],
    order: int | None,
    iterations: int | None,
    output: str | None,
    values: dict[str, Expr],
    format_name: str,
) -> None:
    """Print moments, variances and covariances as series in t.

    Parameters given with --set are put in first, which makes a large job smaller.

    \b
    Examples:
      stochexp moments cir.yaml --of y --of 'var(y)' --order 4
      stochexp moments paper.yaml --of y --iterations 6
    """
    if (order is None) == (iterations is None):
        raise click.UsageError("give either --order or --iterations.")
    loaded = _load_with(model, values, (HORIZON,))
    quantities = tuple(parse_quantity(label, loaded) for label in dict.fromkeys(labels))
    most_terms = inf if options.remembered("no_limit") else limits.MOMENT_TERMS
    with open_output(output) as workspace:
        with options.reporter().bar("moments", None) as advance:
            job = MomentJob(loaded, quantities, most_terms, advance)
            result = job.of_iterate(iterations) if iterations else job.of_solution(order or 0)
        stored = open_steps().engine.store(result.header, result.records, workspace)
        horizon = {name: value for name, value in values.items() if name == HORIZON}
        lines = [] if output == STANDARD_STREAM else list(render(stored, format_name, horizon))
    print_lines(lines)


def _as_time(ctx: click.Context, option: click.Parameter, text: str) -> float:
    with located("--until"):
        value = parse(text, Scope())
        if sign(value) != 1 or not 0 < to_float(value) < inf:
            raise InputError(f"'{text}' is not a positive number.")
    return to_float(value)


@click.command()
@click.argument("model", type=options.PATH)
@click.option("--until", required=True, metavar="T", callback=_as_time, help="The last time.")
@click.option(
    "-r",
    "--iterations",
    type=options.ITERATIONS,
    metavar="R",
    help="Compare iterations 1 to R. [default: 5, or fewer if they are slow]",
)
@options.set_option
@click.option(
    "--plot", type=options.PATH, metavar="FILE", help="Draw it in a .png, .svg or .pdf file."
)
@click.option(
    "--paths",
    type=click.IntRange(100, 10**7),
    default=20_000,
    show_default=True,
    metavar="N",
    help="Simulated paths.",
)
@click.option(
    "--seed",
    type=click.IntRange(min=0),
    default=0,
    show_default=True,
    metavar="N",
    help="The random seed.",
)
@click.option(
    "--max-steps",
    type=click.IntRange(min=400),
    default=6_400,
    show_default=True,
    metavar="N",
    help="Stop halving the time step here.",
)
@options.format_option(("text", "json"))
@options.quiet_option
def compare(
    model: Path,
    until: float,
    iterations: int | None,
    values: dict[str, Expr],
    plot: Path | None,
    paths: int,
    seed: int,
    max_steps: int,
    format_name: str,
) -> None:
    """See how far in time each iteration's mean can be trusted.

    The means are set beside a seeded Monte Carlo estimate. Every parameter needs a value.

    \b
    Example:
      stochexp compare paper.yaml --until 2 --set a=1 --set b=0.2 --plot trust.png
    """
    image_format = plot.suffix[1:].lower() if plot else ""
    if plot and image_format not in _IMAGE_FORMATS:
        raise InputError(f"--plot {plot}: end the name in .png, .svg or .pdf.")
    if plot and find_spec("matplotlib") is None:
        raise InputError("--plot needs matplotlib. Install stochexp with its extra 'plot'.")
    from stochexp_cli.expectations import comparison
    from stochexp_cli.render.comparison import comparison_lines
    from stochexp_cli.simulation import means

    loaded, sampling = _load_with(model, values), means.Sampling(paths, seed, max_steps)
    with open_output(str(plot) if plot else None, is_artifact=False) as workspace:
        result = comparison.compare(loaded, until, iterations, sampling, options.reporter())
        if plot:
            from stochexp_cli.render.comparison_plot import draw

            with workspace.publishing() as file:
                draw(result, file, image_format)
    print_lines(comparison_lines(result, format_name))
