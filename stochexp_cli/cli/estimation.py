"""`density` and `fit`."""

import sys
from typing import Any

import click

from stochexp_cli.cli import options
from stochexp_cli.cli.data_options import data_options
from stochexp_cli.cli.options import PATH, option
from stochexp_cli.discovery import names_in
from stochexp_cli.estimation import methods


@click.command()
@click.argument("model", type=PATH)
@option("--order K", "Keep the terms through t^K.", int, required=True)
@option(
    "--start-time T0",
    "When the step starts, if the model holds t: a number or a name. [default: its start]",
)
@options.set_option
@options.digits_option
@options.format_option()
@options.no_limit_option
@options.quiet_option
def density(model: str, values: dict[str, Any], format_name: str, **how: Any) -> None:
    """Print the log density of the states, a short step t after their start.

    \b
    Example:
      stochexp density cir.yaml --order 2 --format python
    """
    from stochexp_cli.api.density import density
    from stochexp_cli.api.models import load_model

    result = density(
        load_model(model).set(values), no_limit=bool(options.remembered("no_limit")), **how
    )
    sys.stdout.write(result.render(format_name))


@click.command()
@click.argument("model", type=PATH)
@option(
    "--data CSV", "The observations: text, Excel or Parquet, or - for a pipe.", PATH, required=True
)
@data_options
@click.option(
    "--method",
    type=click.Choice(names_in(methods), case_sensitive=False),
    help="[default: the first of these that applies]",
)
@option("--order K", "The order of the expansion or the series.", int)
@option("-r --iterations R", "Match the moments of the R-th iterate.", int)
@option(
    "--of EXPR",
    "A quantity to match. Repeat for each. [default: expected signatures]",
    multiple=True,
)
@options.set_option
@option("--start NAME=VALUE", "Start the search there. Repeat for each name.", multiple=True)
@option("--bound NAME=LOW:HIGH", "Keep within these. Repeat for each name.", multiple=True)
@click.option("--profile", is_flag=True, help="Take the intervals from the profile likelihood.")
@option("-o --output FILE", "Write the model with the fitted values.", PATH, name="out")
@options.plot_option
@options.format_option(("text", "json", "latex", "csv"))
@options.quiet_option
def fit(model: str, data: str, values: dict[str, Any], format_name: str, **how: Any) -> None:
    """Estimate the parameters that have no value, from data.

    If all have a value, print the log-likelihood there. The exit status is 1 if the fit does
    not converge.

    \b
    Examples:
      stochexp fit cir.yaml --data rates.csv --column y=RATE/100 --dt 1/12 -o fitted.yaml
      stochexp fit paper.yaml --data paths.csv --method moments
    """
    from stochexp_cli.api.fitting import fit
    from stochexp_cli.api.models import load_model
    from stochexp_cli.errors import StochexpError

    result = fit(load_model(model).set(values), data, **how)
    sys.stdout.write(result.render(format_name))
    if not result.converged:
        unwritten = f" {how['out']} was not written." if how["out"] else ""
        raise StochexpError(f"the fit did not converge.{unwritten}")
