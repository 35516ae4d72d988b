"""The coefficient ring: FLINT polynomials whose variables are atoms, their roots and inverses.

The variables are tied by relations (sqrt(y)^2 = y, K * K^-1 = 1, cos^2 + sin^2 = 1). Reducing by a
Gröbner basis of those gives each coefficient one form, so that zero is recognised.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations
from math import lcm
from typing import TypeAlias

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx, fmpz_mpoly_ctx, fmpz_mpoly_vec

from stochexp_cli.errors import UndefinedError
from stochexp_cli.symbolic.expr import (
    Atom,
    Exponent,
    Expr,
    Kind,
    Monomial,
    atom,
    product,
)
from stochexp_cli.symbolic.roots import (
    SHORT_DENOMINATOR,
    SHORT_IN_BRACKETS,
    Units,
    is_root,
    units_for,
)

Poly: TypeAlias = fmpq_mpoly
Exponents: TypeAlias = tuple[int, ...]
# An atom to the power 1 or -1, or to one of the fractions that `units_for` chooses.
Generator: TypeAlias = tuple[Atom, Exponent]

# Members, terms and coefficient bits at which the search for a basis stops. Coefficients stay
# correct past it, but may miss a cancellation.
_BASIS_LIMITS = (80, 200, 200)
# name: (partner, s) with name^2 = 1 + s * partner^2
_SQUARES = {"cos": ("sin", -1), "cosh": ("sinh", 1)}


def _precedence(generator: Generator) -> tuple[bool, int, str, Exponent]:
    # Each generator outranks those it is made of, so relations rewrite it in their terms.
    base, exponent = generator
    return base.kind is Kind.SYMBOL and exponent == 1, -base.depth, base.key, exponent


@dataclass(frozen=True)
class Ring:
    generators: tuple[Generator, ...]

    def __reduce__(self) -> tuple[object, ...]:
        """FLINT's objects, which it caches, cannot be pickled."""
        return Ring, (self.generators,)

    @staticmethod
    def spanning(exprs: Iterable[Expr]) -> Ring:
        seen: dict[Atom, set[Exponent]] = {}
        pending = list(exprs)
        while pending:
            for monomial in pending.pop().terms:
                for base, exponent in monomial:
                    if base.kind is Kind.GROUP and base not in seen:
                        pending.append(base.args[0])
                    seen.setdefault(base, set()).add(exponent)
        bracketed = {a for base in seen if base.kind is Kind.GROUP for a in base.args[0].atoms()}
        generators: list[Generator] = []
        for base, exponents in seen.items():
            if base.kind is not Kind.GROUP:
                generators.append((base, 1))
            is_number = base.kind is Kind.GROUP and not base.symbols
            short = SHORT_IN_BRACKETS if is_number and base in bracketed else SHORT_DENOMINATOR
            fractions = units_for(exponents, short)
            units = Units(fractions)
            if any(units.split(exponent)[0] < 0 for exponent in exponents):
                generators.append((base, -1))
            generators += [(base, unit) for unit in fractions]
        return Ring(tuple(sorted(generators, key=_precedence)))

    @cached_property
    def context(self) -> fmpq_mpoly_ctx:
        return fmpq_mpoly_ctx.get(("g", len(self.generators)))

    @cached_property
    def _variables(self) -> dict[Generator, Poly]:
        return dict(zip(self.generators, self.context.gens(), strict=True))

    @cached_property
    def _units(self) -> dict[Atom, Units]:
        fractional = {base for base, unit in self.generators if unit.denominator > 1}
        return {base: Units(e for b, e in self.generators if b is base) for base in fractional}

    def _value(self, base: Atom) -> Poly:
        return self.embed(base.args[0]) if base.kind is Kind.GROUP else self._variables[base, 1]

    def embed(self, expr: Expr) -> Poly:
        """Term by term, with no relation applied."""
        parts = [self.context.constant(0)]
        for monomial, scalar in expr.terms.items():
            term = self.context.constant(scalar)
            for base, exponent in monomial:
                whole = int(exponent)
                if whole != exponent:
                    whole, multiples = self._units[base].split(exponent)
                    for fraction, count in multiples:
                        term *= self._variables[base, fraction] ** count
                if whole:
                    unit = self._value(base) if whole > 0 else self._variables[base, -1]
                    term *= unit ** abs(whole)
            parts.append(term)
        return balanced_sum(parts)

    @cached_property
    def relations(self) -> tuple[Poly, ...]:
        relations = []
        for (base, exponent), variable in self._variables.items():
            if exponent == -1:
                relations.append(variable * self._value(base) - 1)
            elif is_root(exponent):
                relations.append(variable**exponent.denominator - self._value(base))
            elif exponent == 1 and base.kind is Kind.CALL and base.name in _SQUARES:
                name, unit = _SQUARES[base.name]
                partner = self._variables.get((atom(Kind.CALL, name, *base.args), 1))
                if partner is not None:
                    relations.append(variable**2 - 1 - unit * partner**2)
        basis = self._groebner_basis(relations)
        if any(member.is_constant() for member in basis):
            raise UndefinedError("division by zero: a denominator simplifies to 0.")
        return tuple(basis)

    def _groebner_basis(self, relations: list[Poly]) -> list[Poly]:
        leads = [{i for i, e in enumerate(member.monomial(0)) if e} for member in relations]
        if all(left.isdisjoint(right) for left, right in combinations(leads, 2)):
            return relations
        integers = fmpz_mpoly_ctx.get(self.context.names())
        cleared = []
        for member in relations:
            scale = lcm(*(int(scalar.q) for scalar in member.coeffs()))
            cleared.append(integers.from_dict({m: (c * scale).p for m, c in member.terms()}))
        basis, _ = fmpz_mpoly_vec(cleared, integers).buchberger_naive(limits=_BASIS_LIMITS)
        return [self.context.from_dict(member.to_dict()) for member in basis]  # type: ignore[attr-defined]

    def reduce(self, poly: Poly) -> Poly:
        while self.relations:
            before = poly
            for relation in self.relations:
                poly = poly % relation
            if poly == before:
                break
        return poly

    def lower(self, expr: Expr) -> Poly:
        return self.reduce(self.embed(expr))

    def lift(self, poly: Poly) -> Expr:
        return self.lift_terms(exponents_of(poly), poly.coeffs())

    def lift_terms(self, monomials: Iterable[Exponents], scalars: Iterable[fmpq]) -> Expr:
        terms: dict[Monomial, fmpq] = {}
        for lifted, scalar in zip(map(self._lifted, monomials), scalars, strict=True):
            for monomial, unit in lifted.terms.items() if scalar else ():
                term = unit * scalar
                terms[monomial] = terms[monomial] + term if monomial in terms else term
        return Expr(terms if all(terms.values()) else {m: c for m, c in terms.items() if c})

    @cached_property
    def _lifted(self) -> Callable[[Exponents], Expr]:
        @lru_cache(1 << 16)
        def lifted(exponents: Exponents) -> Expr:
            pairs = zip(self.generators, exponents, strict=True)
            return product((base, unit * count) for (base, unit), count in pairs if count)

        plain = {
            base for base, unit in self.generators if unit == 1 and base.kind is not Kind.GROUP
        }
        if len(plain) < len(self.generators):
            return lifted
        # No two factors combine, so every monomial has them in the order of their whole product.
        ((whole, one),) = product(self.generators).terms.items()
        places = [(base, self.generators.index((base, 1))) for base, _ in whole]

        @lru_cache(1 << 16)
        def listed(exponents: Exponents) -> Expr:
            if len(exponents) != len(self.generators):
                raise ValueError("bad monomial")
            return Expr({tuple([(base, exponents[i]) for base, i in places if exponents[i]]): one})

        return listed


def exponents_of(poly: Poly) -> list[Exponents]:
    return [tuple(map(int, monomial)) for monomial in poly.monoms()]


def largest_exponents(ring: Ring, monomials: Iterable[Exponents]) -> list[int]:
    return [max(column) for column in zip((0,) * len(ring.generators), *monomials, strict=True)]


def balanced_sum(parts: list[Poly]) -> Poly:
    """Add in pairs, since adding to a running total copies it each time."""
    while len(parts) > 1:
        odd = parts[-1:] if len(parts) % 2 else []
        parts = [left + right for left, right in zip(parts[::2], parts[1::2], strict=False)] + odd
    return parts[0]


def simplify(expr: Expr) -> Expr:
    ring = Ring.spanning([expr])
    return ring.lift(ring.lower(expr))


@lru_cache(16)
def factorised(expr: Expr) -> tuple[fmpq, tuple[tuple[Expr, int], ...]]:
    """A number, and each irreducible factor with its power."""
    ring = Ring.spanning([expr])
    scalar, factors = ring.embed(expr).factor()
    return scalar, tuple((ring.lift(poly), int(count)) for poly, count in factors)


def shortest(expr: Expr) -> Expr:
    """Simplified only if that shortens it. Otherwise the form as typed rounds better."""
    if len(expr.terms) < 2 or all(base.kind is Kind.SYMBOL for base in expr.atoms()):
        return expr
    return min(expr, simplify(expr), key=lambda form: len(form.terms))
