"""Exact expressions: rational combinations of products of powers of atoms.

Powers of one base combine at construction, so K * (1/K) is 1. Models are read and results
printed in this form; bulk arithmetic happens in a `Ring`.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from enum import StrEnum
from fractions import Fraction
from math import floor
from typing import TypeAlias

from flint import fmpq

from stochexp_cli import limits
from stochexp_cli.errors import TooLargeError

Exponent: TypeAlias = int | Fraction
Monomial: TypeAlias = tuple[tuple["Atom", Exponent], ...]


class Kind(StrEnum):
    SYMBOL = "symbol"
    CONSTANT = "constant"  # pi or Euler's number
    GROUP = "group"  # a bracket under a negative or fractional power
    CALL = "call"  # an elementary function of one argument
    GENERIC = "generic"  # a derivative of a function that has no formula
    INDICATOR = "indicator"  # 1 where its argument is > 0, or >= 0, as its name says; else 0
    POWER = "power"  # an atom raised to a symbolic monomial
    NUMERAL = "numeral"  # a rounded positive decimal; only ever printed, never stored


class Atom:
    """An indivisible factor. Made only by `atom`, so equal atoms are one object."""

    __slots__ = ("args", "depth", "key", "kind", "name", "symbols")

    def __init__(self, kind: Kind, name: str, args: tuple[Expr, ...], key: str) -> None:
        self.kind, self.name, self.args, self.key = kind, name, args, key
        inner = [part for arg in args for part in arg.atoms()]
        self.depth: int = 1 + max((part.depth for part in inner), default=0) if args else 0
        own = [name] if kind is Kind.SYMBOL else []
        own += [f"{name.partition('(')[0]}()"] if kind is Kind.GENERIC else []
        self.symbols: frozenset[str] = frozenset(own).union(*(part.symbols for part in inner))

    def __repr__(self) -> str:
        return self.key

    def __reduce__(self) -> tuple[object, ...]:
        return atom, (self.kind, self.name, *self.args)


_ATOMS: dict[str, Atom] = {}


def atom(kind: Kind, name: str = "", *args: Expr) -> Atom:
    args = tuple(arg.sorted() for arg in args)
    key = name if kind is Kind.SYMBOL else f"{kind}:{name}{list(args)}"
    if key in _ATOMS:
        return _ATOMS[key]
    made = Atom(kind, name, args, key)
    if made.depth > limits.FUNCTION_DEPTH or len(key) > limits.FUNCTION_ARGUMENT_CHARACTERS:
        raise TooLargeError(
            "functions, roots and quotients are nested too deeply, or an argument is too long. "
            "Give part of the expression a name of its own."
        )
    return _ATOMS.setdefault(key, made)


def is_interned(base: Atom) -> bool:
    """Atoms that are made only to be printed are not."""
    return _ATOMS.get(base.key) is base


def _rank(factor: tuple[Atom, Exponent]) -> tuple[int, str]:
    return factor[0].depth, factor[0].key


def as_exponent(value: fmpq | Exponent) -> Exponent:
    top, bottom = int(value.numerator), int(value.denominator)
    return top if bottom == 1 else Fraction(top, bottom)


def as_scalar(value: Exponent) -> fmpq:
    return fmpq(value.numerator, value.denominator)


class Expr:
    """A mapping from monomials to non-zero rationals. Treat it as immutable."""

    __slots__ = ("terms",)

    def __init__(self, terms: dict[Monomial, fmpq]) -> None:
        self.terms = terms

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Expr) and self.terms == other.terms

    def __hash__(self) -> int:
        return hash(frozenset(self.terms.items()))

    def __repr__(self) -> str:
        return "+".join(f"{scalar}{list(factors)}" for factors, scalar in self.terms.items())

    def __add__(self, other: Expr) -> Expr:
        return total((self, other))

    def __neg__(self) -> Expr:
        return self.scaled(-1)

    def __sub__(self, other: Expr) -> Expr:
        return self + -other

    def __mul__(self, other: Expr) -> Expr:
        check_products(len(self.terms) * len(other.terms))
        return total(
            product(left + right, a * b)
            for left, a in self.terms.items()
            for right, b in other.terms.items()
        )

    def __rmul__(self, factor: int) -> Expr:
        return self.scaled(factor)

    def scaled(self, factor: fmpq | int) -> Expr:
        return Expr({m: scalar * factor for m, scalar in self.terms.items()} if factor else {})

    def sorted(self) -> Expr:
        """The same expression with its terms in a fixed order, the constant first."""
        order = sorted(self.terms, key=lambda m: [(_rank(factor), factor[1]) for factor in m])
        return Expr({monomial: self.terms[monomial] for monomial in order})

    def atoms(self) -> Iterator[Atom]:
        return (base for monomial in self.terms for base, _ in monomial)

    def symbols(self) -> frozenset[str]:
        return frozenset[str]().union(*(base.symbols for base in set(self.atoms())))

    def rational(self) -> fmpq | None:
        """The value, if this is a rational number."""
        return self.terms.get((), fmpq(0)) if self.terms.keys() <= {()} else None


def symbols_in(exprs: Iterable[Expr]) -> set[str]:
    return set[str]().union(*(expr.symbols() for expr in exprs))


def number(value: fmpq | int) -> Expr:
    return Expr({(): fmpq(value)} if value else {})


def exact_number(value: float) -> Expr:
    """The float's first 15 digits, which give back a decimal that was typed."""
    return number(as_scalar(Fraction(f"{value:.15g}")))


def of_atom(base: Atom) -> Expr:
    """The atom as an expression; a group is just what it holds."""
    return base.args[0] if base.kind is Kind.GROUP else Expr({((base, 1),): fmpq(1)})


def symbol(name: str) -> Expr:
    return of_atom(atom(Kind.SYMBOL, name))


ZERO, ONE = number(0), number(1)
PI, EULER = atom(Kind.CONSTANT, "pi"), atom(Kind.CONSTANT, "e")


def total(summands: Iterable[Expr]) -> Expr:
    terms: dict[Monomial, fmpq] = {}
    for summand in summands:
        for monomial, scalar in summand.terms.items():
            terms[monomial] = terms[monomial] + scalar if monomial in terms else scalar
    return Expr({monomial: scalar for monomial, scalar in terms.items() if scalar})


def product(factors: Iterable[tuple[Atom, Exponent]], scalar: fmpq | int = 1) -> Expr:
    """scalar * prod(atom ** exponent), with whole powers of groups multiplied out."""
    exponents: dict[Atom, Exponent] = {}
    for base, exponent in factors:
        exponents[base] = exponents.get(base, 0) + exponent
    kept, opened = [], []
    for base, exponent in exponents.items():
        if base.kind is Kind.GROUP and (exponent >= 1 or base.args[0].rational() is not None):
            opened.append(whole_power(base.args[0], floor(exponent)))
            exponent -= floor(exponent)
        if base.kind is Kind.INDICATOR and exponent > 0:
            exponent = 1
        if exponent:
            kept.append((base, int(exponent) if exponent.denominator == 1 else exponent))
    result = Expr({tuple(sorted(kept, key=_rank)): fmpq(scalar)})
    for factor in opened:
        result = result if factor == ONE else result * factor
    return result


def whole_power(base: Expr, exponent: int) -> Expr:
    """base ** exponent; a negative exponent needs a base of one term."""
    check_exponent(exponent)
    if len(base.terms) == 1:
        ((monomial, scalar),) = base.terms.items()
        check_bits((scalar.height_bits() - 1) * abs(exponent))
        return product(((a, e * exponent) for a, e in monomial), scalar**exponent)
    result, products = ONE, 0
    check_bits(height(base) * exponent)
    check_products(len(base.terms) * exponent**2 // 2)
    for _ in range(exponent):
        products += len(result.terms) * len(base.terms)
        check_products(products)
        result = result * base
    return result


def guards(monomial: Monomial) -> Monomial:
    """Its indicators. Where one is 0 so is the term, defined or not."""
    return tuple(f for f in monomial if f[0].kind is Kind.INDICATOR and f[1] > 0)


def height(expr: Expr) -> int:
    return max((scalar.height_bits() for scalar in expr.terms.values()), default=0)


def check_exponent(exponent: Exponent) -> None:
    if not -limits.EXPONENT <= exponent <= limits.EXPONENT:
        raise TooLargeError(f"an exponent is larger than the limit of {limits.EXPONENT:,}.")


def check_bits(bits: int) -> None:
    if bits > limits.NUMBER_BITS:
        raise TooLargeError(
            f"a number is larger than the limit of {limits.NUMBER_BITS:,} bits. "
            "Use a parameter in its place."
        )


def check_products(count: int) -> None:
    if count > limits.EXPRESSION_PRODUCTS:
        raise TooLargeError(
            f"multiplying out takes more than the limit of {limits.EXPRESSION_PRODUCTS:,} "
            "products. Use one parameter in place of the bracket."
        )
