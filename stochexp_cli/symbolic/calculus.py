"""Substitution, differentiation and Taylor coefficients of expressions."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache, reduce
from operator import mul
from typing import TypeAlias

from flint import fmpq

from stochexp_cli.errors import InputError, UndefinedError
from stochexp_cli.symbolic.conditions import indicator
from stochexp_cli.symbolic.expr import (
    ONE,
    ZERO,
    Atom,
    Exponent,
    Expr,
    Kind,
    Monomial,
    as_scalar,
    guards,
    of_atom,
    product,
    total,
)
from stochexp_cli.symbolic.functions import ATOMIC, call
from stochexp_cli.symbolic.generic import Derivative, as_symbol, bound_by, free_symbols
from stochexp_cli.symbolic.powers import combined, log, power, reciprocal
from stochexp_cli.symbolic.printing import show

# A term of a model, and a value that must exist for results to hold. It may cancel out of them.
Condition: TypeAlias = tuple[str, Expr]


class Substitution:
    """Replaces symbols by expressions and generic functions by formulas, all at once.

    `atoms` gives indicators, or the values of functions, a value outright.
    """

    def __init__(self, values: Mapping[str, Expr], atoms: Mapping[Atom, Expr] = {}) -> None:
        self.values, self._atoms = values, atoms
        self._keys = {as_symbol(name): name for name in values}
        self._touched = set(self._keys).union(*(base.symbols for base in atoms))
        self._formula = lru_cache(1 << 12)(self._differentiated)
        self._monomial = lru_cache(1 << 16)(self._monomial_image)
        self._factor = lru_cache(1 << 12)(self._factor_image)

    def __call__(self, expr: Expr) -> Expr:
        if not self._touched:
            return expr
        return total(self._monomial(m).scaled(scalar) for m, scalar in expr.terms.items())

    def _monomial_image(self, monomial: Monomial) -> Expr:
        for base, _ in guards(monomial):
            with suppress(UndefinedError):  # another guard may rule this one out
                if not self._factor(base, ONE):
                    return ZERO
        kept = [f for f in monomial if f[0].symbols.isdisjoint(self._touched)]
        if not any(base.kind is Kind.POWER for base, _ in monomial):
            changed = tuple(f for f in monomial if f not in kept)
        else:
            kept, changed = [], monomial
        images = (self._factor(base, exponent) for base, exponent in combined(changed).items())
        return reduce(mul, images, product(kept))

    def _factor_image(self, base: Atom, exponent: Expr) -> Expr:
        if base in self._atoms:
            image = self._atoms[base]
        elif base.kind is Kind.CALL:
            image = call(base.name, self(base.args[0]))
        elif base.kind is Kind.INDICATOR:
            image = indicator(base.name, self(base.args[0]))
        elif base.kind is Kind.GROUP:
            image = self(base.args[0])
        elif base.kind is Kind.GENERIC:
            image = self._generic_image(Derivative.named(base.name), list(map(self, base.args)))
        else:
            image = self.values.get(base.key, of_atom(base))
        return power(image, self(exponent))

    def _generic_image(self, wanted: Derivative, arguments: Sequence[Expr]) -> Expr:
        key = self._keys.get(as_symbol(wanted.signature))
        if key is None:
            return wanted.at(arguments)
        point = Substitution(dict(zip(bound_by(key), arguments, strict=True)))
        return point(self._formula(key, wanted.orders))

    def _differentiated(self, key: str, orders: tuple[int, ...]) -> Expr:
        index = next((index for index, order in enumerate(orders) if order), None)
        if index is None:
            return self.values[key]
        lower = (*orders[:index], orders[index] - 1, *orders[index + 1 :])
        return derivative(self._formula(key, lower), bound_by(key)[index])


def value_with(name: str, value: Expr, values: Mapping[str, Expr]) -> Expr:
    """The value of `name` with others put in. A function's own variables stay as they are."""
    free = free_symbols(name, value)
    used = {other: given for other, given in values.items() if as_symbol(other) in free}
    for other, given in used.items():
        for clash in sorted(free_symbols(other, given).intersection(bound_by(name))):
            raise InputError(f"'{clash}' is both an argument and a parameter. Rename one.")
    return Substitution(used)(value)


def derivative(expr: Expr, name: str) -> Expr:
    return total(
        product([*monomial, (base, -1)], scalar * as_scalar(exponent))
        * _atom_derivative(base, name)
        for monomial, scalar in expr.terms.items()
        for base, exponent in monomial
        if name in base.symbols
    )


@lru_cache(1 << 12)
def _atom_derivative(base: Atom, name: str) -> Expr:
    if base.kind is Kind.SYMBOL:
        return ONE
    if base.kind is Kind.INDICATOR:  # away from its jump
        return ZERO
    if base.kind is Kind.GENERIC:
        return total(
            Derivative.named(base.name).raised(index).at(base.args) * derivative(argument, name)
            for index, argument in enumerate(base.args)
        )
    inner = derivative(base.args[0], name)
    if base.kind is Kind.GROUP:
        return inner
    if base.kind is Kind.CALL:
        return ATOMIC[base.name].slope(base.args[0]) * inner
    # (u^v)' = u^v (v u'/u + v' log u)
    u, v = base.args
    outer = derivative(v, name)
    return of_atom(base) * (v * inner * reciprocal(u) + (outer * log(u) if outer else ZERO))


def non_polynomial_factors(expr: Expr, names: Collection[str]) -> Iterator[tuple[Atom, Exponent]]:
    """The factors that keep `expr` from being a polynomial in `names`."""
    for monomial in expr.terms:
        for base, exponent in monomial:
            plain = base.kind is Kind.SYMBOL and exponent > 0 and exponent.denominator == 1
            if not plain and not base.symbols.isdisjoint(names):
                yield base, exponent


def split(expr: Expr, variables: Collection[str]) -> dict[Monomial, Expr]:
    """The expression as a sum of (a product of what depends on the variables) * (a constant)."""
    terms: dict[Monomial, dict[Monomial, fmpq]] = {}
    for monomial, scalar in expr.terms.items():
        varying = tuple(f for f in monomial if not f[0].symbols.isdisjoint(variables))
        terms.setdefault(varying, {})[tuple(f for f in monomial if f not in varying)] = scalar
    return {varying: Expr(constant) for varying, constant in terms.items()}


def as_polynomial(expr: Expr, name: str) -> dict[int, Expr] | None:
    """The coefficient of each power of `name`, if it is a polynomial in that."""
    if any(non_polynomial_factors(expr, [name])):
        return None
    return {int(sum(e for _, e in monomial)): c for monomial, c in split(expr, [name]).items()}


def is_affine(expr: Expr, names: Collection[str]) -> bool:
    return not any(non_polynomial_factors(expr, names)) and all(
        sum(exponent for _, exponent in monomial) <= 1 for monomial in split(expr, names)
    )


def conditions_at(expr: Expr, point: Substitution, smooth: bool = True) -> list[Condition]:
    """Refuse an expression that has no Taylor series (or, if not `smooth`, no value) at `point`.

    Where symbols leave that open, returns the values that must exist once they are known.
    """
    conditions: list[Condition] = []
    for base, exponent in dict.fromkeys(non_polynomial_factors(expr, expr.symbols())):
        for argument in base.args:
            conditions += conditions_at(argument, point, smooth)
        term, names = product([(base, exponent)]), sorted(base.symbols & point.values.keys())
        try:
            values = [point(term)]
            if smooth and names:
                if base.kind is Kind.CALL:
                    values.append(point(ATOMIC[base.name].slope(base.args[0])))
                if base.kind is Kind.POWER:
                    values.append(reciprocal(point(base.args[0])))
                if exponent.denominator != 1:
                    values.append(reciprocal(point(of_atom(base))))
        except UndefinedError:
            where = ", ".join(f"{name} = {show(point.values[name])}" for name in names)
            raise UndefinedError(
                f"the term {show(term)} is not smooth at the initial value {where}. "
                "Start from another value, or from a symbol."
            ) from None
        conditions += [(show(term), value) for value in values if value.symbols()]
    return conditions


def taylor(
    expr: Expr, names: Sequence[str], point: Substitution, degree: int | None
) -> Iterator[tuple[tuple[int, ...], Expr]]:
    """Pairs (k, d^k expr / k! at `point`), through total `degree` or until they vanish."""
    pending = [((0,) * len(names), 0, expr)]
    while pending:
        powers, first, scaled = pending.pop()
        yield powers, point(scaled)
        if sum(powers) == degree:
            continue
        present = scaled.symbols()
        # Differentiating in the order of the names reaches each multi-index once.
        for index in range(first, len(names)):
            if names[index] in present:
                higher = (*powers[:index], powers[index] + 1, *powers[index + 1 :])
                step = derivative(scaled, names[index]).scaled(fmpq(1, higher[index]))
                pending.append((higher, index, step))
