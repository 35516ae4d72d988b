"""Options that several commands share."""

import sys
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import click

from stochexp_cli.results.formats import FORMATS

if TYPE_CHECKING:
    from stochexp_cli.api.workers import Workers

Command = TypeVar("Command", bound=Callable[..., Any])

# Only so that the shell completes file names; the commands report what cannot be read.
PATH = click.Path(readable=False)


def together(*options: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _remember(ctx: click.Context, option: click.Parameter, value: object) -> None:
    """Keep a value where `remembered` finds it, out of the commands' signatures."""
    if value is not None and value is not False:
        ctx.meta[str(option.name)] = value


def _remembered(*names: str, **settings: Any) -> Callable[[Command], Command]:
    return click.option(*names, expose_value=False, callback=_remember, **settings)


def remembered(name: str) -> Any:
    return click.get_current_context().meta.get(name)


def workers() -> "Workers":
    from stochexp_cli.api.workers import Workers

    if remembered("scheduler"):
        import logging

        logging.disable(logging.ERROR)  # Dask logs a traceback for each failure that we report
    return Workers(remembered("jobs"), remembered("scheduler"), bool(remembered("no_limit")))


def print_lines(lines: Iterable[str]) -> None:
    sys.stdout.writelines(f"{line}\n" for line in lines)


def _as_values(ctx: click.Context, option: click.Parameter, settings: Sequence[str]) -> Any:
    from stochexp_cli.model.settings import parse_settings

    return parse_settings(settings)


def _hush_matplotlib(ctx: click.Context, option: click.Parameter, file: str | None) -> str | None:
    if file is not None:
        import logging

        logging.getLogger("matplotlib").setLevel(logging.ERROR)  # it logs its search for fonts
    return file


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
        type=int,
        metavar="N",
        help="Worker processes. [default: the cores this process may use]",
    ),
    _remembered("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address."),
    quiet_option,
)
max_order_option = click.option(
    "--max-order",
    metavar="K",
    help="Keep words of order at most K. A time letter counts 1, and any other 1/2.",
)
size_options = together(
    click.option(
        "-r",
        "--iterations",
        type=int,
        metavar="R",
        help="Picard iterations. [default: enough to make every kept word final]",
    ),
    click.option(
        "--max-length",
        type=int,
        metavar="L",
        help="Keep words of at most L letters.",
    ),
    max_order_option,
)
basis_option = click.option(
    "--basis",
    type=click.Choice(["stratonovich", "ito"], case_sensitive=False),
    default="stratonovich",
    show_default=True,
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
    callback=_as_values,
    help="Put in an exact value for a name. Repeat for each name.",
)
digits_option = click.option(
    "--digits", type=int, metavar="N", help="Print decimals of N digits in place of exact numbers."
)
plot_option = click.option(
    "--plot",
    type=PATH,
    metavar="FILE",
    callback=_hush_matplotlib,
    help="Draw it in a .png, .svg or .pdf file.",
)
output_option = click.option(
    "-o",
    "--output",
    type=PATH,
    required=True,
    metavar="FILE",
    help="The artifact to write, or - to pipe it.",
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
