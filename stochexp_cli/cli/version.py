"""`--version`."""

import click

from stochexp_cli import __version__

version_option = click.version_option(__version__, prog_name="stochexp")
