"""`word`: the products and the mean of single words."""

import click

from stochexp_cli.cli import options

_printing = options.together(options.format_option(("text", "json")), options.quiet_option)
_product = options.together(
    click.argument("u"),
    click.argument("v"),
    options.no_limit_option,
    _printing,
)


def _print_product(u: str, v: str, format_name: str, half: bool) -> None:
    from stochexp_cli.api.words import as_word, product
    from stochexp_cli.results.words import sum_line

    counts = product(as_word(u), as_word(v), half, bool(options.remembered("no_limit")))
    click.echo(sum_line(counts, format_name))


@click.group()
def word() -> None:
    """Multiply words, or take the mean of one.

    Words are typed as 0,1,0. Letter 0 is time, and the first letter is the innermost integral.

    \b
    Example:
      stochexp word shuffle 1,3 4,2
    """


@word.command()
@_product
def shuffle(u: str, v: str, format_name: str) -> None:
    """Print J[U] * J[V] as a sum of words.

    \b
    Example:
      stochexp word shuffle 1,3 4,2
    """
    _print_product(u, v, format_name, half=False)


@word.command("half-shuffle")
@_product
def half_shuffle(u: str, v: str, format_name: str) -> None:
    """Print J[U] ▷ J[V], the integral of J[U] against J[V].

    \b
    Example:
      stochexp word half-shuffle 1 0,1
    """
    _print_product(u, v, format_name, half=True)


@word.command()
@click.argument("w")
@_printing
def expect(w: str, format_name: str) -> None:
    """Print the mean of J[W], for independent Brownian drivers.

    \b
    Example:
      stochexp word expect 0,1,1,0,0
    """
    from stochexp_cli.api.words import as_word
    from stochexp_cli.process.drivers import Brownian
    from stochexp_cli.results.words import mean_line

    letters = as_word(w)
    click.echo(mean_line(letters, Brownian.independent(letters), format_name))
