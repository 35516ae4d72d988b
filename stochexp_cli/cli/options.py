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


def option(
    usage: str, help: str, type: Any = None, name: str | None = None, **settings: Any
) -> Callable[[Command], Command]:
    """An option that takes a value, declared as its help shows it: "-r --iterations R"."""
    *flags, metavar = usage.split()
    names = [*flags, name] if name else flags
    return click.option(
        *names,
        type=type,
        metavar=metavar,
        help=help,
        show_default="default" in settings,
        **settings,
    )


def together(*options: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for decorator in reversed(options):
            command = decorator(command)
        return command

    return decorate


def _remember(ctx: click.Context, parameter: click.Parameter, value: object) -> None:
    """Keep a value where `remembered` finds it, out of the commands' signatures."""
    if value is not None and value is not False:
        ctx.meta[str(parameter.name)] = value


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


def _as_values(ctx: click.Context, parameter: click.Parameter, settings: Sequence[str]) -> Any:
    from stochexp_cli.model.settings import parse_settings

    return parse_settings(settings)


def _hush_matplotlib(
    ctx: click.Context, parameter: click.Parameter, file: str | None
) -> str | None:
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
max_order_option = option(
    "--max-order K", "Keep words of order at most K. A time letter counts 1, and any other 1/2."
)
size_options = together(
    option(
        "-r --iterations R",
        "Picard iterations. [default: enough to make every kept word final]",
        int,
    ),
    option("--max-length L", "Keep words of at most L letters.", int),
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
set_option = option(
    "--set NAME=VALUE",
    "Put in an exact value for a name. Repeat for each name.",
    name="values",
    multiple=True,
    callback=_as_values,
)
digits_option = option("--digits N", "Print decimals of N digits in place of exact numbers.", int)
plot_option = option(
    "--plot FILE", "Draw it in a .png, .svg or .pdf file.", PATH, callback=_hush_matplotlib
)
output_option = option(
    "-o --output FILE", "The artifact to write, or - to pipe it.", PATH, required=True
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
