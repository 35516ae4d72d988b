"""A series of iterated integrals, and its algebra."""

from __future__ import annotations

from collections.abc import Collection, ItemsView, Iterable, Iterator, Mapping, ValuesView
from dataclasses import dataclass, replace
from itertools import chain
from math import inf
from numbers import Integral
from typing import Any, Protocol

from stochexp_cli.algebra.truncation import Basis, order_of, tightest
from stochexp_cli.algebra.words import Word, word_grade, word_order
from stochexp_cli.artifacts.series_view import NO_LONG_RUN, is_infinite
from stochexp_cli.checks import as_expr, whole_number
from stochexp_cli.errors import InputError, MissingError
from stochexp_cli.expansion.packed_series import PackedSeries, multiplied
from stochexp_cli.expansion.products import Product
from stochexp_cli.expectations.series.settling import has_settled, warn_unsettled
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.process.drivers import DriverLaw
from stochexp_cli.results.formats.notebook import series_latex, series_text
from stochexp_cli.symbolic.calculus import Substitution, as_polynomial
from stochexp_cli.symbolic.conversion import to_sympy
from stochexp_cli.symbolic.expr import ZERO, Expr, symbol, total, whole_power
from stochexp_cli.symbolic.powers import reciprocal
from stochexp_cli.symbolic.ring import Ring, simplify


@dataclass(frozen=True)
class Space:
    """What a series' words mean, and which of them it knows."""

    basis: Basis
    drivers: tuple[str, ...]
    law: DriverLaw
    max_length: int | None
    max_grade: int | None
    # Words up to this grade are those of the true solution; None if all the known ones are.
    final_grade: int | None
    # The values that the model's names have, t among them.
    values: Mapping[str, Expr]

    def knows(self, word: Word) -> bool:
        return len(word) <= (self.max_length or inf) and word_grade(word) <= (self.max_grade or inf)

    def joined(self, other: Space) -> Space:
        if self.basis is not other.basis:
            raise InputError(
                "one series is in Itô integrals and one in Stratonovich's. Use one basis."
            )
        if self.drivers != other.drivers:
            raise InputError(
                f"the series have different drivers: ({', '.join(self.drivers)}) and "
                f"({', '.join(other.drivers)}). List the same 'drivers' in both models."
            )
        if self.law.covariation != other.law.covariation:
            raise InputError(
                "the series' drivers have different correlations. Give both models the same."
            )
        return replace(
            self,
            max_length=tightest(self.max_length, other.max_length),
            max_grade=tightest(self.max_grade, other.max_grade),
            final_grade=tightest(self.final_grade, other.final_grade),
            values={k: v for k, v in self.values.items() if other.values.get(k) == v},
        )


class Terms(Protocol):
    """Non-zero coefficients, in the order of an expansion. A dict is one; a file is another."""

    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[Word]: ...
    def get(self, word: Word, /) -> Expr | None: ...
    def items(self) -> Iterable[tuple[Word, Expr]]: ...


def _in_one_ring(sides: list[Terms], space: Space, others: Collection[Expr]) -> list[PackedSeries]:
    """One that holds the `others` too. Series that share such a ring are not decoded."""
    packed: list[Any] = [getattr(terms, "packed", terms) for terms in sides]
    if all(isinstance(side, PackedSeries) for side in packed):
        ring: Ring = packed[0].ring
        if packed[1].ring == ring and {*Ring.spanning(others).generators} <= {*ring.generators}:
            return packed
    known = [{w: v for w, v in terms.items() if space.knows(w)} for terms in sides]
    ring = Ring.spanning(chain(*(terms.values() for terms in known), others))
    return [PackedSeries.of(ring, {w: ring.lower(v) for w, v in terms.items()}) for terms in known]


class _Items(ItemsView[Word, Any]):
    _mapping: Series

    def __iter__(self) -> Iterator[tuple[Word, Any]]:
        return ((word, to_sympy(value)) for word, value in self._mapping._terms.items())


class _Values(ValuesView[Any]):
    _mapping: Series

    def __iter__(self) -> Iterator[Any]:
        return (value for _, value in self._mapping.items())


class Series(Mapping[Word, Any]):
    """A mapping from words to sympy coefficients, which stands for sum(coefficient * integral).

    Series add, multiply and take whole powers, with each other and with constants.
    """

    # Otherwise numpy would multiply a scalar by each word.
    __array_ufunc__ = None

    def __init__(self, terms: Terms, space: Space) -> None:
        self._terms, self._space = terms, space

    @property
    def basis(self) -> str:
        return self._space.basis.value

    @property
    def drivers(self) -> tuple[str, ...]:
        return self._space.drivers

    @property
    def max_length(self) -> int | None:
        return self._space.max_length

    @property
    def max_order(self) -> float | None:
        return None if self._space.max_grade is None else order_of(self._space.max_grade)

    @property
    def exact_through(self) -> int | None:
        """The power of t through which `expect` is the true solution's; None if all of it is."""
        space, length = self._space, self._space.max_length
        if length is not None and (space.basis is Basis.ITO or not space.drivers):
            length *= 2  # only words of time letters count, and each has grade 2
        grade = tightest(space.final_grade, space.max_grade, length)
        return None if grade is None else grade // 2

    def _word(self, key: Any) -> Word:
        letters = tuple(key) if isinstance(key, tuple | list) else (key,)
        if not all(isinstance(i, Integral) and 0 <= int(i) <= len(self.drivers) for i in letters):
            raise MissingError(f"{key!r} is not a word of the letters 0 to {len(self.drivers)}.")
        return tuple(map(int, letters))

    def __getitem__(self, key: Any) -> Any:
        word = self._word(key)
        if not self._space.knows(word):
            raise MissingError(
                f"the word {word} is past the truncation, so its coefficient is not known. "
                "Expand with a larger max_length or max_order."
            )
        return to_sympy(self._terms.get(word) or ZERO)

    def __contains__(self, key: object) -> bool:
        try:
            return self._terms.get(self._word(key)) is not None
        except MissingError:
            return False

    def __iter__(self) -> Iterator[Word]:
        return iter(self._terms)

    def __len__(self) -> int:
        return len(self._terms)

    def items(self) -> ItemsView[Word, Any]:
        return _Items(self)

    def values(self) -> ValuesView[Any]:
        return _Values(self)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Series):
            same = (self.basis, self.drivers) == (other.basis, other.drivers)
            return same and dict(self.items()) == dict(other.items())
        return super().__eq__(other)

    def _constant(self, value: Any) -> Expr:
        expr = as_expr(value)
        if TIME_NAME in expr.symbols():
            raise InputError("a coefficient cannot hold t, which is itself the word (0,).")
        values = {name: v for name, v in self._space.values.items() if name != TIME_NAME}
        return Substitution(values)(expr)

    def _operand(self, other: Any) -> Series:
        if isinstance(other, Series):
            return other
        value = self._constant(other)
        return Series({(): value} if value else {}, self._space)

    def _collected(self, terms: Iterable[tuple[Word, Expr]], space: Space) -> Series:
        sums: dict[Word, Expr] = {}
        for word, value in terms:
            if space.knows(word):
                sums[word] = sums[word] + value if word in sums else value
        ring = Ring.spanning(sums.values())
        reduced = ((w, ring.lift(ring.lower(sums[w]))) for w in sorted(sums, key=word_order))
        return Series({word: value for word, value in reduced if value}, space)

    def __add__(self, other: Any) -> Series:
        other = self._operand(other)
        terms = chain(self._terms.items(), other._terms.items())
        return self._collected(terms, self._space.joined(other._space))

    __radd__ = __add__

    def __neg__(self) -> Series:
        return self * -1

    def __pos__(self) -> Series:
        return self

    def __sub__(self, other: Any) -> Series:
        return self + -self._operand(other)

    def __rsub__(self, other: Any) -> Series:
        return self._operand(other) - self

    def __mul__(self, other: Any) -> Series:
        if isinstance(other, Series):
            return self._product(other, half=False)
        factor = self._constant(other)
        return self._collected(((w, v * factor) for w, v in self._terms.items()), self._space)

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Series:
        return self * reciprocal(self._constant(other))

    def __pow__(self, exponent: int) -> Series:
        count = whole_number("the power of a series", exponent, 0)
        result = self if count else self._operand(1)
        for _ in range(count - 1):
            result *= self
        return result

    def half_shuffle(self, other: Any) -> Series:
        """self ▷ other: the integral of self against other, in the sense of the basis."""
        return self._product(self._operand(other), half=True)

    def _product(self, other: Series, half: bool) -> Series:
        # A product's word is never shorter, nor of lower order, than a factor's word in it. So
        # the words inside both truncations are untouched by either cut.
        space = self._space.joined(other._space)
        meeting = space.law.covariation if space.basis is Basis.ITO else {}
        left, right = _in_one_ring([self._terms, other._terms], space, meeting.values())
        covariations = {pair: left.ring.lower(rho) for pair, rho in meeting.items()}
        rule = Product(covariations, space.max_length or inf, space.max_grade or inf)
        return Series(multiplied(left, right, rule, len(space.drivers) + 1, half), space)

    def expect(self) -> Any:
        """The mean for Brownian drivers, in t. `exact_through` says how much is the solution's."""
        space = self._space
        means = ((value, space.law.word_mean(w, space.basis)) for w, value in self._terms.items())
        powers: dict[int, Expr] = {}
        for value, mean in means:
            for power, weight in (as_polynomial(mean, TIME_NAME) or {}).items():
                powers[power] = powers.get(power, ZERO) + value * weight
        horizon = space.values.get(TIME_NAME, symbol(TIME_NAME))
        if is_infinite(horizon, ()):
            raise InputError(NO_LONG_RUN)
        if self.exact_through is not None and not has_settled(powers, self.exact_through, horizon):
            warn_unsettled("this mean", horizon)
        return to_sympy(total(simplify(c) * whole_power(horizon, k) for k, c in powers.items()))

    def __repr__(self) -> str:
        return series_text(self._terms.items(), self._space.basis)

    def _repr_latex_(self) -> str:
        return series_latex({"": self._terms.items()}, self._space.basis)
