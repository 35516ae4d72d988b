"""Commands that read a stored result: `show`, `evaluate` and `verify`."""

from pathlib import Path

import click

from stochexp_cli.artifacts.artifact import Artifact
from stochexp_cli.artifacts.header import QSpace
from stochexp_cli.artifacts.validation import validate
from stochexp_cli.cli import options
from stochexp_cli.cli.resources import open_input, print_lines
from stochexp_cli.coefficients.expr import Expr
from stochexp_cli.errors import ArtifactError
from stochexp_cli.render.formats import render


@click.command()
@click.argument("file")
@options.format_option()
@options.set_option
@options.quiet_option
def show(file: str, format_name: str, values: dict[str, Expr]) -> None:
    """Print any stage's artifact.

    \b
    Examples:
      stochexp show out/expansion.msgpack --format latex
      stochexp show out/expectation.msgpack --set a=1 --set b=1/2 --set t=0.1
    """
    print_lines(render(open_input(file), format_name, values))


@click.command()
@click.argument("file")
@click.option(
    "--path",
    type=options.PATH,
    required=True,
    metavar="CSV",
    help="Samples of the path, with a column for t and one for each driver.",
)
@options.set_option
@options.format_option(("text", "json", "csv"))
@options.quiet_option
def evaluate(file: str, path: Path, values: dict[str, Expr], format_name: str) -> None:
    """Give an expansion's value along a sampled path.

    The samples are joined linearly. The value is each state's increment over the whole path.

    \b
    Example:
      stochexp evaluate out/expansion.msgpack --path path.csv --set a=1 --set b=1/2
    """
    from stochexp_cli.render.evaluation import evaluation_lines
    from stochexp_cli.simulation import evaluation

    result = evaluation.evaluate(open_input(file), path, values)
    print_lines(evaluation_lines(result, format_name))


def _summary(artifact: Artifact) -> str:
    header = artifact.header
    subject = header.subject
    parts = [f"{header.kind}, {artifact.contents}"]
    if isinstance(subject, QSpace):
        parts.append(f"degree {subject.degree}, dimension {subject.dimension}")
    else:
        parts.append(f"states {', '.join(subject.states)}; {header.basis} basis")
    if header.iterated is not None:
        parts.append(header.iterated.describe())
    return "; ".join(parts)


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@options.quiet_option
def verify(files: tuple[str, ...]) -> None:
    """Check that artifacts are whole, and say what they are.

    The exit status is 2 if any is not.

    \b
    Example:
      stochexp verify out/*.msgpack
    """
    status = 0
    for file in files:
        try:
            artifact = open_input(file)
            validate(artifact)
        except ArtifactError as error:
            click.echo(f"Error: {error}", err=True)
            status = error.exit_status
        else:
            click.echo(f"{artifact.name}: ok: {_summary(artifact)}")
    click.get_current_context().exit(status)
