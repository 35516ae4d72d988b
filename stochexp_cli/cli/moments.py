"""`moments`: what the model alone gives, with no words."""

import sys
from dataclasses import asdict
from typing import Any

import click

from stochexp_cli.cli import options
from stochexp_cli.cli.options import PATH, option


@click.command()
@click.argument("model", type=PATH)
@option(
    "--of EXPR",
    (
        "An expression in the states, or in mean, var, std, cov, corr, skew, kurt, cumulant, "
        "autocov, sig, P, quantile and median. Repeat for each."
    ),
    name="labels",
    multiple=True,
    required=True,
)
@option("--order K", "The true moment's Taylor series, through t^K.", int)
@option("-r --iterations R", "The exact moment of the R-th Picard iterate.", int)
@click.option(
    "--closed-form", is_flag=True, help="The exact moment for all t; --set t=inf gives its limit."
)
@option("--at TIMES", "Numbers with errors at 0.5,1,inf, or at 0:10:0.5 (start:end:step).")
@option(
    "--stationary STATE",
    "Start this state from its stationary law. Repeat for each.",
    multiple=True,
)
@option("--tolerance REL", "The relative error for --at. [default: 1e-6; 0.01 if simulated]")
@option("--seed N", "The random seed for --at. [default: 0]", int)
@options.plot_option
@option("-o --output FILE", "Store the result too, or with - pipe it instead.")
@options.set_option
@options.digits_option
@options.format_option()
@options.no_limit_option
@options.parallel_options
def moments(
    model: str,
    labels: tuple[str, ...],
    output: str | None,
    values: dict[str, Any],
    format_name: str,
    **how: Any,
) -> None:
    """Print means, variances and other statistics: as series, in closed form, or as numbers.

    Parameters given with --set are put in first, which makes a large job smaller.

    \b
    Examples:
      stochexp moments cir.yaml --of y --of 'var(y)' --closed-form
      stochexp moments gbm.yaml --of 'std(y)' --at 1,5,10 --set mu=0.05 --set sigma=0.2 --set y0=1
      stochexp moments logistic.yaml --of 'var(y)' --order 4
      stochexp moments paper.yaml --of y --iterations 6
    """
    from stochexp_cli.api.models import load_model
    from stochexp_cli.api.moments import moments

    if how["at"] is not None and format_name in ("mathematica", "python", "c"):
        raise click.UsageError("--at gives numbers, so the formats are text, json, latex and csv.")
    how |= asdict(options.workers())
    result = moments(load_model(model), *labels, set=values, out=output, **how)
    if output != "-":
        sys.stdout.write(result.render(format_name))
