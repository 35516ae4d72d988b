"""The Itô-Taylor scheme of a model: Y(t + h) = Y(t) + sum_w c_w(t, Y(t)) I[w].

The coefficient of the word w1...wk is L_w1 ... L_wk applied to the state, where L_0 is the
generator and L_i the derivative along the i-th noise (Kloeden and Platen, chapter 5).
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import combinations_with_replacement
from math import factorial, prod
from typing import Literal

from flint import fmpq

from stochexp_cli.algebra.words import TIME, Word, word_cost, word_order
from stochexp_cli.errors import TooLargeError
from stochexp_cli.model.model import Model
from stochexp_cli.model.scope import HORIZON
from stochexp_cli.symbolic.calculus import derivative, non_polynomial_factors
from stochexp_cli.symbolic.expr import Expr, total
from stochexp_cli.symbolic.ring import simplify

HIGHEST_ORDER = 50
MOST_TERMS = 300_000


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
        return word_cost(word) <= 2 * self.value


@dataclass(frozen=True)
class Term:
    # The index of the state in `Scheme.states`.
    row: int
    word: Word
    coefficient: Expr
    # Whether it stands for every ordering of the word's letters, since they share a coefficient.
    # That sum is a polynomial in the step and the increments.
    merged: bool = False


@dataclass(frozen=True)
class Scheme:
    model: Model
    order: Order
    # For each of `states`, the coefficients that are not zero.
    coefficients: tuple[Mapping[Word, Expr], ...]

    @property
    def states(self) -> tuple[str, ...]:
        return carried(self.model)

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        return tuple(
            term for row, words in enumerate(self.coefficients) for term in _merged(row, words)
        )

    @cached_property
    def words(self) -> tuple[Word, ...]:
        """The random integrals that a step takes: each increment, and what did not merge."""
        increments = [(letter,) for letter in range(1, len(self.model.drivers) + 1)]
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


def carried(model: Model) -> tuple[str, ...]:
    """The variables that a step carries forward. Time is not one: it is given."""
    return tuple(name for name in model.variables if name != HORIZON)


def _noise_swaps(word: Word) -> Iterator[Word]:
    for at in range(len(word) - 1):
        left, right = word[at : at + 2]
        if TIME != left != right != TIME:
            yield (*word[:at], right, left, *word[at + 2 :])


def _tidied(expr: Expr) -> Expr:
    """Hidden cancellations are taken only if they shorten it: the form as typed rounds better."""
    if len(expr.terms) < 2 or not any(non_polynomial_factors(expr, expr.symbols())):
        return expr
    simpler = simplify(expr)
    return simpler if len(simpler.terms) < len(expr.terms) else expr


def _same(left: Expr, right: Expr) -> bool:
    return left == right or not _tidied(left - right)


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


class Operators:
    """L_0, L_1, ... of a model, in Itô's sense."""

    def __init__(self, model: Model) -> None:
        self._model = model
        # By variable, then by letter.
        self.fields = [
            (_tidied(drift), *row[1:])
            for drift, row in zip(model.ito_drift(), model.fields, strict=True)
        ]

    @cached_property
    def _covariances(self) -> dict[tuple[int, int], Expr]:
        """The weight in L_0 of each second derivative, taken once for a pair of variables."""
        weights = {}
        for a, b in combinations_with_replacement(range(len(self.fields)), 2):
            weight = total(
                rho * left * right
                for row, left in zip(self._model.correlation, self.fields[a][1:], strict=True)
                if left
                for rho, right in zip(row, self.fields[b][1:], strict=True)
                if rho and right
            )
            if weight:
                weights[a, b] = weight.scaled(fmpq(1, 2)) if a == b else weight
        return weights

    def apply(self, expr: Expr, letters: Sequence[int]) -> list[Expr]:
        if not letters:
            return []
        names = self._model.variables
        slopes = {a: slope for a, name in enumerate(names) if (slope := derivative(expr, name))}
        images = []
        for letter in letters:
            parts = [self.fields[a][letter] * slope for a, slope in slopes.items()]
            if letter == TIME:
                parts += [
                    weight * derivative(slopes[a], names[b])
                    for (a, b), weight in self._covariances.items()
                    if a in slopes and b in slopes
                ]
            images.append(_tidied(total(parts)))
        return images


def derive(model: Model, order: Order, most_terms: float = MOST_TERMS) -> Scheme:
    operators, alphabet, size = Operators(model), range(len(model.drivers) + 1), 0
    coefficients = []
    for name, fields in zip(model.variables, operators.fields, strict=True):
        if name == HORIZON:
            continue
        found: dict[Word, Expr] = {(i,): field for i, field in enumerate(fields) if field}
        # Every ending of a kept word is kept, and what extends a zero is zero.
        pending = list(found)
        while pending:
            word = pending.pop()
            letters = [letter for letter in alphabet if order.keeps((letter, *word))]
            for letter, image in zip(letters, operators.apply(found[word], letters), strict=True):
                if image:
                    found[letter, *word] = image
                    pending.append((letter, *word))
                    size += len(image.terms)
            if size > most_terms:
                raise TooLargeError(
                    f"the scheme of {order} has more than the limit of {most_terms:,} terms. "
                    "Take a lower order, or give parameters their values."
                )
        coefficients.append({word: found[word] for word in sorted(found, key=word_order)})
    return Scheme(model, order, tuple(coefficients))
