"""`evaluate`: an expansion's value along a sampled path."""

from typing import Any

import click

from stochexp_cli.cli import options
from stochexp_cli.cli.data_options import data_options
from stochexp_cli.cli.options import PATH, option


@click.command()
@click.argument("file", type=PATH)
@option(
    "--path CSV",
    "Samples of the path, with a column of times and one for each driver.",
    PATH,
    required=True,
)
@option("--every M", "Give the value at every M-th sample too.", int)
@data_options
@options.set_option
@options.format_option(("text", "json", "csv"))
@options.quiet_option
def evaluate(file: str, path: str, values: dict[str, Any], format_name: str, **others: Any) -> None:
    """Give an expansion's value along a sampled path.

    The samples are joined linearly. The value is each state's increment over the whole path. A
    column called path separates several paths.

    \b
    Example:
      stochexp evaluate out/expansion.msgpack --path path.csv --set a=1 --set b=1/2
    """
    from stochexp_cli.api.evaluation import evaluate
    from stochexp_cli.results.evaluation import evaluation_lines

    options.print_lines(evaluation_lines(evaluate(file, path, set=values, **others), format_name))
