"""Equal forms of an expression that lose fewer digits in floating point.

Results are multiplied out and divided through, which is right for exact algebra. But it turns
y^8/(1 + y^8) into 1 - 1/(1 + y^8), and (y - 1)^8 into nine terms, and both then cancel.
"""

from collections.abc import Iterable
from fractions import Fraction
from itertools import combinations
from math import floor, prod

from flint import fmpq, fmpq_mpoly_ctx

from stochexp_cli.symbolic.expr import (
    EULER,
    ZERO,
    Atom,
    Exponent,
    Expr,
    Kind,
    Monomial,
    atom,
    of_atom,
    product,
    total,
    whole_power,
)
from stochexp_cli.symbolic.powers import combined

# Past these sizes a formula was not typed but derived, and rearranging it would take too long.
_MOST_PRODUCTS = 3000
_MOST_TERMS_FACTORED = 40
_LARGEST_DEGREE_FACTORED = 64


def is_exponential(base: Atom) -> bool:
    return base is EULER or (base.kind is Kind.POWER and base.args[0] == of_atom(EULER))


def denominators(expr: Expr) -> list[Atom]:
    """The sums, with symbols in them, that the expression divides by."""
    factors = (factor for monomial in expr.terms for factor in monomial)
    found = (b for b, e in factors if e < 0 and b.kind is Kind.GROUP and b.symbols)
    return [base for base in dict.fromkeys(found) if len(base.args[0].terms) > 1]


def _levels(expr: Expr, group: Atom) -> dict[int, Expr]:
    """What multiplies each whole power of 1/group."""
    levels: dict[int, list[Expr]] = {}
    for monomial, scalar in expr.terms.items():
        level = -floor(dict(monomial).get(group, 0))
        levels.setdefault(level, []).append(product([*monomial, (group, level)], scalar))
    return {level: total(parts) for level, parts in levels.items()}


def _over(numerator: Expr, group: Atom, level: int) -> Expr:
    return total(product([*m, (group, -level)], c) for m, c in numerator.terms.items())


def _opposes(left: Expr, right: Expr) -> bool:
    return any(scalar * right.terms.get(m, 0) < 0 for m, scalar in left.terms.items())


def _undivided(expr: Expr, group: Atom) -> Expr:
    """Each term goes back over the denominator if it cancels against what is there."""
    levels, size = _levels(expr, group), len(group.args[0].terms)
    for top in sorted(levels, reverse=True):
        waiting = {
            (level, monomial): Expr({monomial: scalar}) * lifted
            for level in sorted(levels, reverse=True)
            if level < top and levels[top] and size ** min(top - level, 12) <= 256
            if len(levels[level].terms) <= _MOST_PRODUCTS // 10 and top - level <= 8
            for lifted in [whole_power(group.args[0], top - level)]
            for monomial, scalar in levels[level].terms.items()
        }
        while moved := [key for key, term in waiting.items() if _opposes(term, levels[top])]:
            levels[top] = total([levels[top], *map(waiting.pop, moved)])
            for level, monomial in moved:
                del levels[level].terms[monomial]
    return total(_over(numerator, group, level) for level, numerator in levels.items())


def _together(expr: Expr, groups: list[Atom]) -> Expr | None:
    """Partial fractions over one denominator, if terms then vanish."""
    tops = {g: max(-floor(dict(m).get(g, 0)) for m in expr.terms) for g in groups}
    size = prod(len(group.args[0].terms) ** min(top, 12) for group, top in tops.items())
    if size * len(expr.terms) > _MOST_PRODUCTS:
        return None
    parts = [product([*monomial, *tops.items()], c) for monomial, c in expr.terms.items()]
    numerator = total(parts)
    if len(numerator.terms) == len({monomial for part in parts for monomial in part.terms}):
        return None
    for group, top in tops.items():
        numerator = _over(numerator, group, top)
    return numerator


def recombined(expr: Expr) -> Expr:
    groups = denominators(expr) if len(expr.terms) > 1 else []
    algebraic = [group for group in groups if not any(map(is_exponential, group.args[0].atoms()))]
    entangled = any(left.symbols & right.symbols for left, right in combinations(algebraic, 2))
    if entangled and (whole := _together(expr, algebraic)) is not None:
        return whole
    for group in groups:
        expr = _undivided(expr, group)
    return expr


def exponent_of(monomial: Iterable[tuple[Atom, Exponent]]) -> Expr:
    """u, for the factor exp(u) of a product."""
    return combined(tuple(f for f in monomial if is_exponential(f[0]))).get(EULER, ZERO)


def as_expm1(expr: Expr) -> tuple[Expr, Expr] | None:
    """(c, u), if the expression is c*(exp(u) - 1) for one term c."""
    if len(expr.terms) != 2:
        return None
    (low, scalar), (high, other) = sorted(expr.terms.items(), key=lambda term: len(term[0]))
    if scalar != -other or not any(is_exponential(base) for base, _ in high + low):
        return None
    if [f for f in low if not is_exponential(f[0])] != [
        f for f in high if not is_exponential(f[0])
    ]:
        return None
    return Expr({low: other}), exponent_of(high) - exponent_of(low)


def may_overflow(base: Atom) -> bool:
    """Whether it is a sum like exp(t) + exp(c) or 1 + exp(950 - t), too much for `bounded`."""
    if base.kind is not Kind.GROUP or not base.symbols:
        return False
    if len({scalar > 0 for scalar in base.args[0].terms.values()}) > 1:
        return False  # a difference needs expm1 more
    growths = [[f for f in term if is_exponential(f[0])] for term in base.args[0].terms]
    return any(b.symbols for growth in growths for b, _ in growth) and sum(map(len, growths)) > 1


def bounded(monomial: Monomial) -> Monomial:
    """exp(x)/(1 + exp(x)) as 1/(1 + exp(-x)), which is not infinity over infinity at large x."""
    for group, exponent in monomial:
        if group.kind is not Kind.GROUP or exponent >= 0 or exponent.denominator > 1:
            continue
        for term in group.args[0].terms:
            growth = [f for f in term if f[0].kind is Kind.POWER and is_exponential(f[0])]
            powers = dict(monomial)
            count = min([-exponent, *(Fraction(powers.get(b, 0)) // e for b, e in growth)])
            if growth and count > 0:
                inverse = product((base, -e) for base, e in growth)
                scaled = atom(Kind.GROUP, "", group.args[0] * inverse)
                moved = [(group, count), (scaled, -count), *((b, -e * count) for b, e in growth)]
                (monomial,) = product([*monomial, *moved]).terms
                break
    return monomial


def factored(expr: Expr) -> tuple[Expr, list[tuple[Expr, int]]] | None:
    """One term, and the sums that multiply it with their powers, if that is no longer."""
    if not 1 < len(expr.terms) <= _MOST_TERMS_FACTORED:
        return None
    # Part of an exponent such as -t^2 + 80 t - 1600 must not come out alone, or it overflows.
    growths = {tuple(f for f in monomial if is_exponential(f[0])) for monomial in expr.terms}
    if len(growths) > 1 and any(len(growth) > 1 for growth in growths):
        return None
    rows = [_in_variables(monomial) for monomial in expr.terms]
    variables = list(dict.fromkeys(variable for row in rows for variable in row))
    table = [[row.get(variable, 0) for variable in variables] for row in rows]
    shifts = [min(column) for column in zip(*table, strict=True)]
    table = [[e - shift for e, shift in zip(row, shifts, strict=True)] for row in table]
    degree = max(map(sum, table))
    if degree > _LARGEST_DEGREE_FACTORED:
        return None

    def term(counts: Iterable[int], scalar: fmpq) -> Expr:
        pairs = zip(variables, map(int, counts), strict=True)
        return product(((base, unit * count) for (base, unit), count in pairs), scalar)

    polynomial = fmpq_mpoly_ctx.get(("x", len(variables))).from_dict(
        dict(zip(map(tuple, table), expr.terms.values(), strict=True))
    )
    scalar, factors = polynomial.factor() if degree > 1 else (fmpq(1), [(polynomial, 1)])
    if sum(len(factor) for factor, _ in factors) > len(expr.terms):
        scalar, factors = fmpq(1), [(polynomial, 1)]
    if len(factors) == 1 == factors[0][1]:
        # 0.1*(y + 40) is exact near its zero, and 0.1*y + 4 is not.
        scalar = min(map(abs, expr.terms.values()))
        if len(expr.terms) > 2 or any((c / scalar).q > 1 for c in expr.terms.values()):
            scalar = fmpq(1)
        if scalar == 1 and not any(shifts):
            return None
        factors = [(polynomial / scalar, 1)]
    sums = [(total(term(m, c) for m, c in factor.terms()), int(k)) for factor, k in factors]
    return term(shifts, scalar), sums


def centred(expr: Expr) -> tuple[Expr, dict[int, Expr]] | None:
    """A bracket y - c, and what multiplies each power of it, if that has fewer terms."""
    if not 2 < len(expr.terms) <= _MOST_TERMS_FACTORED:
        return None
    raised = (b for m in expr.terms for b, e in m if b.kind is Kind.SYMBOL and e > 1)
    for base in dict.fromkeys(raised):
        exponents = {dict(monomial).get(base, 0) for monomial in expr.terms}
        if exponents != set(range(len(exponents))):
            continue
        top, powers = len(exponents) - 1, {-k: c for k, c in _levels(expr, base).items()}
        if len(powers[top].terms) > 1 or len(powers[top - 1].terms) > 2:
            continue
        centre = (powers[top - 1] * whole_power(powers[top], -1)).scaled(fmpq(-1, top))
        if any(exponent < 0 for monomial in centre.terms for _, exponent in monomial):
            continue
        size = _size(powers[0])
        for low in range(top):  # Horner's rule, once for each power
            for k in reversed(range(low, top)):
                powers[k] += centre * powers[k + 1]
        # A larger constant would itself cancel, at y = 0.
        if (
            sum(len(c.terms) for c in powers.values()) < len(expr.terms)
            and _size(powers[0]) <= size
        ):
            return of_atom(base) - centre, {k: c for k, c in powers.items() if c}
    return None


def _size(expr: Expr) -> fmpq:
    return sum(map(abs, expr.terms.values()), fmpq(0))


def _in_variables(monomial: Monomial) -> dict[tuple[Atom, Exponent], int]:
    """A power is a variable of its own where multiplying it out could overflow or be undefined."""
    counts: dict[tuple[Atom, Exponent], int] = {}
    for base, exponent in monomial:
        if exponent.denominator > 1 or (exponent < 0 and is_exponential(base)):
            counts[base, exponent] = 1
        else:
            counts[base, 1 if exponent > 0 else -1] = abs(int(exponent))
    return counts
