"""Powers, exp and log of expressions, rewritten only in ways that hold over the reals."""

from collections.abc import Collection
from fractions import Fraction
from functools import reduce
from math import gcd, lcm
from operator import mul

from flint import fmpq, fmpq_mpoly_ctx, fmpz

from stochexp_cli import limits
from stochexp_cli.errors import UndefinedError
from stochexp_cli.symbolic.balls import sign
from stochexp_cli.symbolic.expr import (
    EULER,
    ONE,
    ZERO,
    Atom,
    Exponent,
    Expr,
    Kind,
    Monomial,
    as_exponent,
    as_scalar,
    atom,
    check_exponent,
    number,
    of_atom,
    product,
    total,
    whole_power,
)

_LARGEST_DEGREE_FACTORED = 200
_LARGEST_INTEGER_FACTORED = 1 << 80


def power(base: Expr, exponent: Expr) -> Expr:
    value = exponent.rational()
    if value is not None and value.q == 1:
        check_exponent(int(value))
        return whole_power(base if value >= 0 else reciprocal(base), abs(int(value)))
    if not base:
        if sign(exponent) != 1:
            raise UndefinedError("0 is raised to a power that is not known to be positive.")
        return ZERO
    if sign(base) == -1:
        raise UndefinedError("a root or power of a negative number is not real.")
    parts = (_atom_power(part, exponent * weight) for part, weight in _safe_factors(base))
    return reduce(mul, parts, ONE)


def exp(argument: Expr) -> Expr:
    return _atom_power(EULER, argument)


def log(argument: Expr) -> Expr:
    if sign(argument) in (-1, 0):
        raise UndefinedError("the logarithm of a number that is not positive is not real.")
    if len(argument.terms) == 1:
        ((monomial, scalar),) = argument.terms.items()
        factors = combined(monomial)
        if (scalar == 1 or (scalar > 0 and factors)) and all(base is EULER for base in factors):
            return total([*factors.values(), ZERO if scalar == 1 else log(number(scalar))])
    if len(argument.terms) > 1 or argument.symbols():
        return of_atom(atom(Kind.CALL, "log", argument))
    # Logarithms of primes, so that those of numbers merge.
    return total(
        weight if base is EULER else weight * of_atom(atom(Kind.CALL, "log", of_atom(base)))
        for base, weight in _safe_factors(argument)
    )


def combined(monomial: Monomial) -> dict[Atom, Expr]:
    """Each base with its whole exponent: y * (y^g)^2 gives {y: 1 + 2 g}."""
    exponents: dict[Atom, Expr] = {}
    for factor, exponent in monomial:
        base, unit = _base_and_unit(factor)
        exponents[base] = unit.scaled(as_scalar(exponent)) + exponents.get(base, ZERO)
    return exponents


def _base_and_unit(factor: Atom) -> tuple[Atom, Expr]:
    if factor.kind is not Kind.POWER:
        return factor, ONE
    base, unit = factor.args
    return _as_atom(base), unit


def _as_atom(base: Expr) -> Atom:
    first = next(base.atoms(), None)
    if first is not None and first.kind is not Kind.POWER and of_atom(first) == base:
        return first
    return atom(Kind.GROUP, "", base)


def _step(scalar: fmpq) -> int:
    """exp(-25000/T) is a power of exp(-1000/T), as a high one of exp(1/T) is slow to reduce."""
    step = 1
    while abs(scalar) > limits.EXPONENT * step:
        step *= 1000
    return step


def _atom_power(base: Atom, exponent: Expr) -> Expr:
    result = ONE
    for monomial, scalar in exponent.terms.items():
        step = _step(scalar) if base is EULER and monomial else 1
        check_exponent(as_exponent(scalar / step))
        unit, times = monomial[0] if len(monomial) == 1 else (base, 0)
        if base is EULER and times == 1 and (unit.kind, unit.name) == (Kind.CALL, "log"):
            result *= power(unit.args[0], number(scalar))
            continue
        raised = atom(Kind.POWER, "", of_atom(base), product(monomial, step)) if monomial else base
        result *= product([(raised, as_exponent(scalar / step))])
    return result


def content_of(scalars: Collection[fmpq]) -> fmpq:
    return fmpq(gcd(*(int(s.p) for s in scalars)), lcm(*(int(s.q) for s in scalars)))


def _safe_factors(base: Expr) -> list[tuple[Atom, Expr]]:
    """Split `base` so that any real power may be taken factor by factor.

    Only factors known to be positive come out: sqrt(2*D) splits, sqrt(a*b) and sqrt(a^2) do not.
    """
    content = content_of(base.terms.values())
    factors = [
        (atom(Kind.GROUP, "", number(prime)), number(direction * count))
        for direction, integer in ((1, content.p), (-1, content.q))
        for prime, count in _primes(integer)
    ]
    rest = base.scaled(1 / content)
    if len(rest.terms) == 1:
        ((monomial, unit),) = rest.terms.items()
        positive = tuple(factor for factor in monomial if _is_positive(*factor))
        unsure = [factor for factor in monomial if factor not in positive]
        factors += combined(positive).items()
        rest = product(unsure, unit)
        if unit == 1 and len(unsure) == 1:
            only, exponent = unsure[0]
            if only.kind is not Kind.POWER and exponent % 2 == 1:
                return [*factors, (only, number(as_scalar(exponent)))]
    return factors if rest == ONE else [*factors, (atom(Kind.GROUP, "", rest), ONE)]


def _is_positive(factor: Atom, exponent: Exponent) -> bool:
    if factor.kind is Kind.POWER:
        return sign(factor.args[0]) == 1
    return factor.kind is Kind.CONSTANT or exponent.denominator != 1


def _primes(integer: fmpz) -> list[tuple[int, int]]:
    large = integer > _LARGEST_INTEGER_FACTORED
    found = integer.factor(trial_limit=1000) if large else integer.factor()
    return [(int(prime), int(count)) for prime, count in found]


def reciprocal(expr: Expr) -> Expr:
    if sign(expr) == 0:
        raise UndefinedError("division by zero.")
    if len(expr.terms) == 1:
        return whole_power(expr, -1)
    scalar, factors = _repeated_factors(expr)
    result = number(1 / scalar)
    for factor, count in factors:
        factor = factor.sorted()
        unit = content_of(factor.terms.values()) * (
            1 if next(iter(factor.terms.values())) > 0 else -1
        )
        if len(factor.terms) == 1:
            result *= whole_power(factor, -count)
        else:
            result *= product(
                [(atom(Kind.GROUP, "", factor.scaled(1 / unit)), -count)], unit**-count
            )
    return result


def _repeated_factors(expr: Expr) -> tuple[fmpq, list[tuple[Expr, int]]]:
    """Square-free factors, so that 1/(1+m)^2 is a power of the base 1+m."""
    bases = sorted(set(expr.atoms()), key=repr)
    rows = [[dict(monomial).get(base, 0) for base in bases] for monomial in expr.terms]
    exponents = [Fraction(e) for row in rows for e in row]
    if any(e.denominator != 1 or abs(e) > _LARGEST_DEGREE_FACTORED for e in exponents):
        # A high power that all the terms share would overflow, though it cancels outside.
        least = (min(column, key=abs) for column in zip(*rows, strict=True))
        shared = [
            (base, power)
            for base, power in zip(bases, least, strict=True)
            if base.kind is Kind.POWER and abs(power) > _LARGEST_DEGREE_FACTORED
        ]
        rest = expr * product((base, -power) for base, power in shared)
        return fmpq(1), [(product(shared), 1), (rest, 1)]
    shifts = [min(column) for column in zip(*rows, strict=True)]
    polynomial = fmpq_mpoly_ctx.get(("x", len(bases))).from_dict(
        {
            tuple(int(e - shift) for e, shift in zip(row, shifts, strict=True)): scalar
            for row, scalar in zip(rows, expr.terms.values(), strict=True)
        }
    )
    scalar, factors = polynomial.factor_squarefree()
    lifted = [
        (total(product(zip(bases, map(int, m), strict=True), c) for m, c in factor.terms()), int(k))
        for factor, k in factors
    ]
    return scalar, [(product(zip(bases, shifts, strict=True)), 1), *lifted]
