"""Commands that read a stored result: `show` and `verify`."""

from typing import Any

import click

from stochexp_cli.cli import options


@click.command()
@click.argument("file", type=options.PATH)
@options.format_option()
@options.set_option
@options.digits_option
@options.quiet_option
def show(file: str, format_name: str, values: dict[str, Any], digits: int | None) -> None:
    """Print any stage's artifact.

    \b
    Examples:
      stochexp show out/expansion.msgpack --format latex
      stochexp show out/expectation.msgpack --set a=1 --set b=1/2 --set t=0.1
    """
    from stochexp_cli.api import reading

    with reading.shown(file, format_name, values, digits) as lines:
        options.print_lines(lines)


@click.command()
@click.argument("files", type=options.PATH, nargs=-1, required=True, metavar="FILE...")
@options.quiet_option
def verify(files: tuple[str, ...]) -> None:
    """Check that artifacts are whole, and say what they are.

    The exit status is 2 if any is not.

    \b
    Example:
      stochexp verify out/*.msgpack
    """
    from stochexp_cli.api import reading
    from stochexp_cli.errors import ArtifactError
    from stochexp_cli.results.summaries import verified_line

    status = 0
    for file in files:
        try:
            click.echo(verified_line(reading.verify(file)))
        except ArtifactError as error:
            click.echo(f"Error: {error}", err=True)
            status = error.exit_status
    click.get_current_context().exit(status)
