"""The Itô-Taylor scheme of a model: Y(t + h) = Y(t) + sum_w c_w(t, Y(t)) I[w].

The coefficient of the word w1...wk is L_w1 ... L_wk applied to the state, where L_0 is the
generator and L_i the derivative along the i-th noise (Kloeden and Platen, 1992, chapter 5).
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import factorial, log, prod
from typing import Literal

from stochexp_cli.algebra.words import TIME, Word, word_grade, word_order
from stochexp_cli.errors import TooLargeError
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.conditions import indicators_in
from stochexp_cli.symbolic.expr import Expr
from stochexp_cli.symbolic.ring import shortest

HIGHEST_ORDER = 50
MOST_TERMS = 300_000
# So many terms take a fraction of a second, and show how their number grows.
_ENOUGH_TO_FORECAST = 3_000
_ADVICE = "Take a lower order, or give parameters their values."


@dataclass(frozen=True)
class Order:
    sense: Literal["strong", "weak"]
    value: Fraction

    def __str__(self) -> str:
        return f"{self.sense} order {float(self.value):g}"

    def keeps(self, word: Word) -> bool:
        if self.sense == "weak":
            return len(word) <= self.value
        if not any(word):
            return 2 * len(word) <= 2 * self.value + 1
        return word_grade(word) <= 2 * self.value


@dataclass(frozen=True)
class Term:
    # The index of the state in `Scheme.states`.
    row: int
    word: Word
    coefficient: Expr
    # Whether it stands for every ordering of the word's letters, since they share a coefficient.
    # That sum is a polynomial in the step and the increments.
    merged: bool = False


@dataclass(frozen=True, eq=False)
class Scheme:
    process: Process
    order: Order
    # For each of `states`, the coefficients that are not zero.
    coefficients: tuple[Mapping[Word, Expr], ...]

    @property
    def states(self) -> tuple[str, ...]:
        return self.process.states

    @cached_property
    def caveat(self) -> str | None:
        if not indicators_in(self.process.fields):
            return None
        return (
            "A step keeps to the branch of max, min, sign or if on which it starts. Where paths "
            "change branch the scheme can lose its order, so compare two numbers of steps."
        )

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        return tuple(
            term for row, words in enumerate(self.coefficients) for term in _merged(row, words)
        )

    @cached_property
    def words(self) -> tuple[Word, ...]:
        """The random integrals that a step takes: each increment, and what did not merge."""
        increments = [(letter,) for letter in range(1, self.process.drivers.count + 1)]
        others = [term.word for term in self.terms if any(term.word) and not term.merged]
        return tuple(sorted({*increments, *others}, key=word_order))

    @cached_property
    def areas(self) -> tuple[Word, ...]:
        """The words whose coefficient changes if two neighbouring noise letters are swapped."""
        found = {
            word
            for words in self.coefficients
            for word, coefficient in words.items()
            for swapped in _noise_swaps(word)
            if swapped not in words or not _same(coefficient, words[swapped])
        }
        return tuple(sorted(found, key=word_order))


def _noise_swaps(word: Word) -> Iterator[Word]:
    for at in range(len(word) - 1):
        left, right = word[at : at + 2]
        if TIME != left != right != TIME:
            yield (*word[:at], right, left, *word[at + 2 :])


def _same(left: Expr, right: Expr) -> bool:
    return left == right or not shortest(left - right)


def _merged(row: int, coefficients: Mapping[Word, Expr]) -> Iterator[Term]:
    classes: dict[Word, list[Word]] = {}
    for word in coefficients:
        classes.setdefault(tuple(sorted(word)), []).append(word)
    whole = {
        letters
        for letters, words in classes.items()
        if 1 < len(words) == _orderings(letters)
        and all(_same(coefficients[words[0]], coefficients[word]) for word in words[1:])
    }
    for word, coefficient in coefficients.items():
        letters = tuple(sorted(word))
        if letters not in whole or word == letters:
            yield Term(row, word, coefficient, letters in whole)


def _orderings(word: Word) -> int:
    return factorial(len(word)) // prod(map(factorial, Counter(word).values()))


def _images(process: Process, order: Order, word: Word, coefficient: Expr) -> dict[Word, Expr]:
    """The kept words with one more letter in front, and their coefficients."""
    images = process.diffusion_of(coefficient) if order.keeps((1, *word)) else {}
    if order.keeps((TIME, *word)):
        images[TIME] = process.generator(coefficient)
    return {(i, *word): short for i, image in images.items() if (short := shortest(image))}


def _check_size(sizes: Sequence[int], order: Order, most_terms: float) -> None:
    """`sizes` counts the terms of the words up to each length."""
    size = float(sizes[-1])
    if size > most_terms:
        raise TooLargeError(
            f"the scheme of {order} has more than the limit of {most_terms:,} terms. {_ADVICE}"
        )
    # Words of up to this length are all kept. Their number grows exponentially or as a power, so
    # carrying on the present power does not overstate it, unless the coefficients come to an end.
    whole, length = int(order.value), len(sizes)
    if size > _ENOUGH_TO_FORECAST and 2 < length < whole:
        power = log(size / sizes[-2]) / log(length / (length - 1))
        if power * log(whole / length) > log(most_terms / size):
            raise TooLargeError(
                f"at the rate at which its terms grow, the scheme of {order} would pass the limit "
                f"of {most_terms:,}. {_ADVICE}"
            )


def derive(
    process: Process,
    order: Order,
    most_terms: float = MOST_TERMS,
    check: Callable[[Scheme], object] = lambda _: None,
) -> Scheme:
    """`check` is shown the words up to each length in turn, so that it can refuse early."""
    letters = range(process.drivers.count + 1)
    newest: list[dict[Word, Expr]] = [
        {(i,): shortest(field) for i in letters if (field := process.field(name, i))}
        for name in process.states
    ]
    found, sizes = [dict(words) for words in newest], [1]
    # Every ending of a kept word is kept, and what extends a zero is zero.
    while any(newest):
        sizes.append(sizes[-1])
        for row, words in enumerate(newest):
            newest[row] = {}
            for word, coefficient in words.items():
                images = _images(process, order, word, coefficient)
                newest[row] |= images
                sizes[-1] += sum(len(image.terms) for image in images.values())
                _check_size(sizes, order, most_terms)
            found[row] |= newest[row]
        check(Scheme(process, order, tuple(found)))
    ordered = ({word: words[word] for word in sorted(words, key=word_order)} for words in found)
    return Scheme(process, order, tuple(ordered))
