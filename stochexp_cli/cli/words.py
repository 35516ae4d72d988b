"""`word`: the products and the mean of single words."""

import re
from collections import Counter
from math import comb, factorial

import click
from flint import fmpq

from stochexp_cli import limits
from stochexp_cli.algebra import words
from stochexp_cli.algebra.words import Word
from stochexp_cli.cli import options
from stochexp_cli.coefficients.expr import ZERO, number, symbol, whole_power
from stochexp_cli.coefficients.printing import Printer, show, signed_sum
from stochexp_cli.errors import TooLargeError
from stochexp_cli.model.scope import HORIZON
from stochexp_cli.pipeline.planning import amount
from stochexp_cli.render.json import dumps
from stochexp_cli.render.notes import letters_of
from stochexp_cli.render.trees import weighted

_LETTERS = re.compile(r"(?:(?:0|[1-9][0-9]{0,8})(?:\s*,\s*|\s+|$))*")


def _as_word(ctx: click.Context, argument: click.Parameter, text: str) -> Word:
    letters = text.strip().lstrip("jJ").strip("[]{}() ")
    if not _LETTERS.fullmatch(letters):
        raise click.BadParameter(f"'{text[:60]}' is not a word. Put commas between letters: 0,1,0")
    word = tuple(map(int, re.findall("[0-9]+", letters)))
    if len(word) > limits.WORD_LENGTH:
        raise click.BadParameter(f"longer than the limit of {limits.WORD_LENGTH} letters.")
    return word


_printing = options.together(options.format_option(("text", "json")), options.quiet_option)
_product = options.together(
    click.argument("u", callback=_as_word),
    click.argument("v", callback=_as_word),
    options.no_limit_option,
    _printing,
)


def _check_size(left: Word, right: Word) -> None:
    count = comb(len(left) + len(right), len(left))
    if count > limits.SHUFFLES and not options.remembered("no_limit"):
        raise TooLargeError(
            f"these words have {amount(count)} shuffles, and the limit is {limits.SHUFFLES:,}. "
            "--no-limit lifts the limit."
        )


def _print_sum(counts: Counter[Word], format_name: str) -> None:
    ordered = sorted(counts.items())
    if format_name == "json":
        terms = [{"word": word, "coefficient": str(count)} for word, count in ordered]
        click.echo(dumps({"kind": "words", "terms": terms}))
    else:
        click.echo(signed_sum(weighted(number(n), f"J[{letters_of(w)}]") for w, n in ordered))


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
def shuffle(u: Word, v: Word, format_name: str) -> None:
    """Print J[U] * J[V] as a sum of words.

    \b
    Example:
      stochexp word shuffle 1,3 4,2
    """
    _check_size(u, v)
    _print_sum(words.shuffle(u, v), format_name)


@word.command("half-shuffle")
@_product
def half_shuffle(u: Word, v: Word, format_name: str) -> None:
    """Print J[U] ▷ J[V], the integral of J[U] against J[V].

    \b
    Example:
      stochexp word half-shuffle 1 0,1
    """
    _check_size(u, v[:-1])
    _print_sum(words.half_shuffle(u, v), format_name)


@word.command()
@click.argument("w", callback=_as_word)
@_printing
def expect(w: Word, format_name: str) -> None:
    """Print the mean of J[W], for independent Brownian drivers.

    \b
    Example:
      stochexp word expect 0,1,1,0,0
    """
    pairs, mean = words.noise_pairs(w), ZERO
    if pairs is not None and all(first == second for first, second in pairs):
        power = len(w) - len(pairs)
        scalar = fmpq(1, 2 ** len(pairs) * factorial(power))
        mean = whole_power(symbol(HORIZON), power).scaled(scalar)
    as_json = dumps({"kind": "word-expectation", "word": w, "value": Printer("**")(mean)})
    click.echo(as_json if format_name == "json" else show(mean))
