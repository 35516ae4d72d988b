"""`compare`: the iterations' means beside a simulation."""

from typing import Any

import click

from stochexp_cli.cli import options
from stochexp_cli.cli.options import PATH, option


@click.command()
@click.argument("model", type=PATH)
@option("--until T", "The last time.", required=True)
@option(
    "--of EXPR",
    "A quantity, as for moments. Repeat for each. [default: each state's mean]",
    name="labels",
    multiple=True,
)
@option(
    "-r --iterations R", "Compare iterations 1 to R. [default: 5, or fewer if they are slow]", int
)
@options.set_option
@options.plot_option
@option("--paths N", "Simulated paths.", int, default=20_000)
@option("--seed N", "The random seed.", int, default=0)
@option("--max-steps N", "Stop halving the time step here.", int, default=6_400)
@options.format_option(("text", "json"))
@options.quiet_option
def compare(
    model: str,
    until: str,
    labels: tuple[str, ...],
    iterations: int | None,
    values: dict[str, Any],
    plot: str | None,
    paths: int,
    seed: int,
    max_steps: int,
    format_name: str,
) -> None:
    """See how far in time each iteration's mean can be trusted.

    The means are set beside a seeded Monte Carlo estimate. Every parameter needs a value.

    \b
    Examples:
      stochexp compare paper.yaml --until 2 --set a=1 --set b=0.2 --plot trust.png
      stochexp compare paper.yaml --until 1 --set a=1 --set b=0.2 --of 'var(y)'
    """
    from stochexp_cli.api import comparison, models
    from stochexp_cli.results.comparison import comparison_lines

    loaded = models.load_model(model).set(values)
    result = comparison.compare(loaded, labels, until, iterations, paths, seed, max_steps, plot)
    options.print_lines(comparison_lines(result, format_name))
