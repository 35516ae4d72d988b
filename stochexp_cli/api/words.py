"""The products and the mean of single words."""

import re
from collections import Counter
from math import comb, factorial

from flint import fmpq

from stochexp_cli import limits
from stochexp_cli.algebra import words
from stochexp_cli.algebra.words import Word
from stochexp_cli.errors import InputError, TooLargeError
from stochexp_cli.expansion.pipeline.planning import amount
from stochexp_cli.model.scope import HORIZON
from stochexp_cli.symbolic.expr import ZERO, Expr, symbol, whole_power

_LETTERS = re.compile(r"(?:(?:0|[1-9][0-9]{0,8})(?:\s*,\s*|\s+|$))*")


def as_word(text: str) -> Word:
    letters = text.strip().lstrip("jJ").strip("[]{}() ")
    if not _LETTERS.fullmatch(letters):
        raise InputError(f"'{text[:60]}' is not a word. Put commas between letters: 0,1,0")
    word = tuple(map(int, re.findall("[0-9]+", letters)))
    if len(word) > limits.WORD_LENGTH:
        raise InputError(f"a word is longer than the limit of {limits.WORD_LENGTH} letters.")
    return word


def product(left: Word, right: Word, half: bool, no_limit: bool) -> Counter[Word]:
    count = comb(len(left) + len(right[:-1] if half else right), len(left))
    if count > limits.SHUFFLES and not no_limit:
        raise TooLargeError(
            f"these words have {amount(count)} shuffles, and the limit is {limits.SHUFFLES:,}. "
            "--no-limit lifts the limit."
        )
    return words.half_shuffle(left, right) if half else words.shuffle(left, right)


def mean(word: Word) -> Expr:
    pairs = words.noise_pairs(word)
    if pairs is None or any(first != second for first, second in pairs):
        return ZERO
    power = len(word) - len(pairs)
    return whole_power(symbol(HORIZON), power).scaled(fmpq(1, 2 ** len(pairs) * factorial(power)))
