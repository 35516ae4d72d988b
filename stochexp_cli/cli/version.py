"""`--version`."""

import click

from stochexp_cli import __version__


def _print_version(ctx: click.Context, option: click.Parameter, wanted: bool) -> None:
    if wanted and not ctx.resilient_parsing:
        from stochexp_cli.kernel.library import why_absent

        reason = why_absent()
        kernel = f"no compiled kernel: {reason}" if reason else "compiled kernel"
        click.echo(f"stochexp, version {__version__} ({kernel})")
        ctx.exit()


version_option = click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_print_version,
    help="Show the version, and whether the compiled kernel is in use.",
)
