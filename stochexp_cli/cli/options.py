"""Options that several commands share."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any, TypeVar

import click

from stochexp_cli import limits
from stochexp_cli.algebra.truncation import Basis
from stochexp_cli.execution.progress import Reporter
from stochexp_cli.model.settings import parse_settings
from stochexp_cli.render.formats import FORMATS

Command = TypeVar("Command", bound=Callable[..., Any])

PATH = click.Path(path_type=Path, readable=False)
ITERATIONS = click.IntRange(1, limits.ITERATIONS)


def together(*options: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _remember(ctx: click.Context, option: click.Parameter, value: object) -> None:
    """Keep a value where `reporter` and `open_steps` find it, out of the commands' signatures."""
    if value:
        ctx.meta[str(option.name)] = value


def _remembered(*names: str, **settings: Any) -> Callable[[Command], Command]:
    return click.option(*names, expose_value=False, callback=_remember, **settings)


def remembered(name: str) -> Any:
    return click.get_current_context().meta.get(name)


def reporter() -> Reporter:
    return Reporter(quiet=bool(remembered("quiet")))


def _as_cost(ctx: click.Context, option: click.Parameter, text: str | None) -> int | None:
    if text is None:
        return None
    try:
        order = Fraction(text) if "e" not in text.lower() else None
    except (ValueError, ZeroDivisionError):
        order = None
    if order is None or not 1 <= 2 * order <= limits.WORD_LENGTH:
        raise click.BadParameter(
            f"'{text}' is not an order from 0.5 to {limits.WORD_LENGTH // 2}. Write 1, 1.5 or 3/2."
        )
    return int(2 * order)


quiet_option = _remembered(
    "-q", "--quiet", is_flag=True, help="Write nothing but errors to standard error."
)
no_limit_option = _remembered(
    "--no-limit", is_flag=True, help="Start a job even if it is past the size limit."
)
parallel_options = together(
    _remembered(
        "-j",
        "--jobs",
        type=click.IntRange(min=1),
        metavar="N",
        help="Worker processes. [default: the cores this process may use]",
    ),
    _remembered("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address."),
    quiet_option,
)
max_order_option = click.option(
    "--max-order",
    "max_cost",
    metavar="K",
    callback=_as_cost,
    help="Keep words of order at most K. A time letter counts 1, and any other 1/2.",
)
size_options = together(
    click.option(
        "-r",
        "--iterations",
        type=ITERATIONS,
        metavar="R",
        help="Picard iterations. [default: enough to make every kept word final]",
    ),
    click.option(
        "--max-length",
        type=click.IntRange(1, limits.WORD_LENGTH),
        metavar="L",
        help="Keep words of at most L letters.",
    ),
    max_order_option,
)
basis_option = click.option(
    "--basis",
    type=click.Choice([basis.value for basis in Basis], case_sensitive=False),
    default=Basis.STRATONOVICH.value,
    show_default=True,
    callback=lambda _context, _option, name: Basis(name),
    help="The integrals to expand in.",
)
method_option = click.option(
    "--method",
    type=click.Choice(["staged", "direct"], case_sensitive=False),
    default="staged",
    show_default=True,
    help="The paper's six stages, or words straight from the vector fields (faster when deep).",
)
set_option = click.option(
    "--set",
    "values",
    multiple=True,
    metavar="NAME=VALUE",
    callback=lambda _context, _option, settings: parse_settings(settings),
    help="Put in an exact value for a name. Repeat for each name.",
)
output_option = click.option(
    "-o", "--output", required=True, metavar="FILE", help="The artifact to write, or - to pipe it."
)


def format_option(formats: Sequence[str] = FORMATS) -> Callable[[Command], Command]:
    return click.option(
        "--format",
        "format_name",
        type=click.Choice(formats, case_sensitive=False),
        default="text",
        show_default=True,
        help="How to print the result.",
    )
