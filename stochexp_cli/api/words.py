"""Reading single words, and their products."""

import re
from collections import Counter
from math import comb

from stochexp_cli import limits
from stochexp_cli.algebra import words
from stochexp_cli.algebra.words import Word
from stochexp_cli.errors import InputError, TooLargeError
from stochexp_cli.expansion.pipeline.planning import amount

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
