"""Where expressions stop being defined or smooth: what they divide by, and take roots of."""

from collections.abc import Iterable, Iterator

from flint import arb, fmpq

from stochexp_cli.symbolic.balls import sign
from stochexp_cli.symbolic.calculus import as_polynomial, non_polynomial_factors
from stochexp_cli.symbolic.conditions import branches_of, indicators_in
from stochexp_cli.symbolic.expr import (
    EULER,
    ONE,
    ZERO,
    Atom,
    Expr,
    Kind,
    Monomial,
    guards,
    of_atom,
    product,
)
from stochexp_cli.symbolic.functions import ATOMIC
from stochexp_cli.symbolic.powers import combined
from stochexp_cli.symbolic.zeros import polynomial_zeros, zeros


def _factors(exprs: Iterable[Expr]) -> Iterator[tuple[Atom, Expr, Expr]]:
    """Each base with its whole exponent, and the indicator of where it is used."""
    monomials = dict.fromkeys(monomial for expr in exprs for monomial in expr.terms)
    found = (
        (base, power, _guard_of(base, m)) for m in monomials for base, power in combined(m).items()
    )
    return iter(dict.fromkeys(found))


def _guard_of(base: Atom, monomial: Monomial) -> Expr:
    own = guards(monomial)
    if base.kind is Kind.INDICATOR:
        others = (factor for factor in own if factor[0] is not base)
        own = tuple(f for f in others if f[0].depth < base.depth or _is_always_defined(f[0]))
    return product(own) if own else ONE


def _is_always_defined(base: Atom) -> bool:
    return not any(non_polynomial_factors(base.args[0], base.symbols))


def _is_whole(exponent: Expr) -> bool:
    value = exponent.rational()
    return value is not None and value.q == 1


def nested(exprs: Iterable[Expr]) -> list[Expr]:
    """The expressions, and every argument, bracket and exponent in them, at any depth.

    Like the lists below, it holds what stands in a branch only where that branch is taken.
    """
    found: list[Expr] = []
    level = [(expr, ONE) for expr in exprs]
    while level:
        found += [expr if guard == ONE else guard * expr for expr, guard in level]
        inner = (
            (part, own if guard == ONE else guard * own)
            for expr, guard in level
            for base, power, own in _factors([expr])
            for part in (power, *base.args)
            if part.symbols()
        )
        level = list(dict.fromkeys(inner))
    return found


def _that_may_vanish(pairs: Iterable[tuple[Expr, Expr]]) -> list[Expr]:
    """Each expression where its guard holds, and 1 elsewhere."""
    return [
        expr if guard == ONE else guard * expr + ONE - guard
        for expr, guard in dict.fromkeys(pairs)
        if expr.symbols() and not is_positive(expr)
    ]


def root_bases(exprs: Iterable[Expr]) -> list[Expr]:
    """What is raised to a power that need not be whole, and is not known to be positive."""
    return _that_may_vanish((of_atom(b), g) for b, p, g in _factors(exprs) if not _is_whole(p))


def radicands(exprs: list[Expr]) -> list[Expr]:
    """What must not be negative: those bases, the argument of a logarithm, and the like."""
    rules = ((ATOMIC[b.name].radicand, b.args[0], g) for b, _, g in _factors(exprs) if _is_call(b))
    others = _that_may_vanish((rule(u), g) for rule, u, g in rules if rule)
    return list(dict.fromkeys([*root_bases(exprs), *others]))


def divisors(exprs: list[Expr]) -> list[Expr]:
    """What must not be 0: the bases of negative powers, and the cosine under a tangent."""
    rules = ((ATOMIC[b.name].divisor, b.args[0], g) for b, _, g in _factors(exprs) if _is_call(b))
    bases = ((of_atom(base), g) for base, power, g in _factors(exprs) if sign(power) == -1)
    return _that_may_vanish([*bases, *((rule(u), g) for rule, u, g in rules if rule)])


def kinks(exprs: Iterable[Expr]) -> list[Expr]:
    """What vanishes where the expressions bend or jump, at any depth."""
    exprs = list(exprs)
    switches = (base.args[0] for base in indicators_in(exprs))
    return list(dict.fromkeys([*root_bases(nested(exprs)), *switches]))


def break_points(exprs: list[Expr], name: str, near: float, with_zeros: bool = False) -> list[Expr]:
    """Values of `name` at which they may bend, jump or be undefined, whatever the other names are.

    They are found as by `zeros`. If `with_zeros`, those of the expressions themselves are added.
    """
    inner = nested(exprs)
    vanishing = dict.fromkeys(
        [*exprs * with_zeros, *kinks(exprs), *radicands(inner), *divisors(inner)]
    )
    found = (
        zero.value
        for expr in vanishing
        if name in expr.symbols()
        for branch in branches_of(expr)
        for zero in zeros(branch, name, expr.symbols() - {name}, arb(near))
    )
    return list(dict.fromkeys(found))


def _is_call(base: Atom) -> bool:
    return base.kind is Kind.CALL


def is_positive(expr: Expr) -> bool:
    """Whether it can be shown positive wherever it is defined, as 1 + exp(x) and x² - x + 1 can."""
    if not expr.symbols():
        return sign(expr) == 1
    if _is_sum_of_squares(expr):
        return True
    for name in sorted(expr.symbols()):
        terms = as_polynomial(expr, name)
        if not terms or sign(terms[max(terms)]) != 1:
            continue
        if max(terms) == 2 and (lead := terms[2].rational()) is not None:
            middle = terms.get(1, ZERO)
            return is_positive(terms.get(0, ZERO) - (middle * middle).scaled(fmpq(1, 4) / lead))
        if expr.symbols() == {name}:
            return polynomial_zeros(terms) == []
    return False


def _is_sum_of_squares(expr: Expr) -> bool:
    """Whether no term can be negative, and one cannot be 0."""
    is_strict = False
    for monomial, scalar in expr.terms.items():
        varying = {b: e for b, e in combined(monomial).items() if b is not EULER and b.symbols}
        constants = (of_atom(base) for base, _ in monomial if not base.symbols)
        powers = (e for b, e in varying.items() if b.kind is not Kind.INDICATOR)
        is_odd = any(_is_whole(e) and not _is_whole(e.scaled(fmpq(1, 2))) for e in powers)
        if scalar < 0 or is_odd or any(sign(constant) != 1 for constant in constants):
            return False
        is_strict |= not varying
    return is_strict
