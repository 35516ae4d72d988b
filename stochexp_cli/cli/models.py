"""`models`: the examples that come with the package."""

import click

from stochexp_cli.cli import options
from stochexp_cli.cli.options import option


@click.command()
@click.argument("name", required=False)
@option("-o --output FILE", "Write the model to a new file.")
@options.quiet_option
def models(name: str | None, output: str | None) -> None:
    """List the example models, or write one out.

    \b
    Examples:
      stochexp models
      stochexp models heston -o heston.yaml
    """
    from stochexp_cli.api.models import example_text, examples, write_example
    from stochexp_cli.results.tables import columns

    if name is None and output is not None:
        raise click.UsageError("say which model to write, as in: stochexp models paper -o FILE")
    if name is None:
        options.print_lines(columns(list(examples().items())))
    elif output is None or output == "-":
        click.echo(example_text(name), nl=False)
    else:
        write_example(name, output)
