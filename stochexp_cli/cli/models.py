"""`models`: the examples that come with the package."""

from pathlib import Path

import click

from stochexp_cli.artifacts.artifact import STANDARD_STREAM
from stochexp_cli.cli import options
from stochexp_cli.cli.resources import open_output
from stochexp_cli.errors import InputError, did_you_mean
from stochexp_cli.model.library import bundled_models, description_of


@click.command()
@click.argument("name", required=False)
@click.option("-o", "--output", metavar="FILE", help="Write the model to a new file.")
@options.quiet_option
def models(name: str | None, output: str | None) -> None:
    """List the example models, or write one out.

    \b
    Examples:
      stochexp models
      stochexp models heston -o heston.yaml
    """
    known = bundled_models()
    if name is None:
        if output is not None:
            raise click.UsageError("say which model to write, as in: stochexp models paper -o FILE")
        for stem, path in known.items():
            click.echo(f"{stem:<{max(map(len, known)) + 2}}{description_of(path)}")
        return
    source = known.get(name.casefold().removesuffix(".yaml").replace("-", "_"))
    if source is None:
        raise InputError(
            f"there is no model '{name}'.{did_you_mean(name, known)} 'stochexp models' lists them."
        )
    content = source.read_bytes()
    if output in (None, STANDARD_STREAM):
        click.echo(content, nl=False)
        return
    target = Path(output)
    if target.is_file() and target.read_bytes() not in (b"", content):
        raise InputError(f"{output}: this file exists, and would be lost. Choose another -o.")
    with open_output(output, is_artifact=False) as workspace, workspace.publishing() as file:
        file.write(content)
