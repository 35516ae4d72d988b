"""`moments`: what the model alone gives, with no words."""

from typing import Any

import click

from stochexp_cli.cli import options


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
    type=int,
    metavar="K",
    help="The true moment's Taylor series, through t^K.",
)
@click.option(
    "-r",
    "--iterations",
    type=int,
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
    model: str,
    labels: tuple[str, ...],
    order: int | None,
    iterations: int | None,
    output: str | None,
    values: dict[str, Any],
    format_name: str,
) -> None:
    """Print moments, variances and covariances as series in t.

    Parameters given with --set are put in first, which makes a large job smaller.

    \b
    Examples:
      stochexp moments cir.yaml --of y --of 'var(y)' --order 4
      stochexp moments paper.yaml --of y --iterations 6
    """
    from stochexp_cli.api import models
    from stochexp_cli.api.moments import moments

    loaded, no_limit = models.load_model(model).set(values), bool(options.remembered("no_limit"))
    result = moments(
        loaded, *labels, order=order, iterations=iterations, out=output, no_limit=no_limit
    )
    if output != "-":
        click.echo(result.render(format_name), nl=False)
