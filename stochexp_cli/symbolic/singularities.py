"""Where expressions stop being defined or smooth: what they divide by, and take roots of."""

from collections.abc import Iterable, Iterator

from flint import fmpq

from stochexp_cli.symbolic.balls import sign
from stochexp_cli.symbolic.calculus import as_polynomial
from stochexp_cli.symbolic.expr import EULER, ZERO, Atom, Expr, Kind, of_atom
from stochexp_cli.symbolic.functions import ATOMIC
from stochexp_cli.symbolic.powers import combined
from stochexp_cli.symbolic.zeros import polynomial_zeros


def _factors(exprs: Iterable[Expr]) -> Iterator[tuple[Atom, Expr]]:
    """Each base with its whole exponent."""
    monomials = dict.fromkeys(monomial for expr in exprs for monomial in expr.terms)
    return iter(dict.fromkeys(pair for m in monomials for pair in combined(m).items()))


def _is_whole(exponent: Expr) -> bool:
    value = exponent.rational()
    return value is not None and value.q == 1


def nested(exprs: Iterable[Expr]) -> list[Expr]:
    """The expressions, and every argument, bracket and exponent in them, at any depth."""
    found = list(exprs)
    inner = [e for base, power in _factors(found) for e in (power, *base.args) if e.symbols()]
    return found + nested(inner) if inner else found


def _that_may_vanish(exprs: Iterable[Expr]) -> list[Expr]:
    return [expr for expr in dict.fromkeys(exprs) if expr.symbols() and not is_positive(expr)]


def root_bases(exprs: Iterable[Expr]) -> list[Expr]:
    """What is raised to a power that need not be whole, and is not known to be positive."""
    return _that_may_vanish(of_atom(b) for b, power in _factors(exprs) if not _is_whole(power))


def radicands(exprs: list[Expr]) -> list[Expr]:
    """What must not be negative: those bases, the argument of a logarithm, and the like."""
    rules = ((ATOMIC[b.name].radicand, b.args[0]) for b, _ in _factors(exprs) if _is_call(b))
    return _that_may_vanish([*root_bases(exprs), *(rule(u) for rule, u in rules if rule)])


def divisors(exprs: list[Expr]) -> list[Expr]:
    """What must not be 0: the bases of negative powers, and the cosine under a tangent."""
    rules = ((ATOMIC[b.name].divisor, b.args[0]) for b, _ in _factors(exprs) if _is_call(b))
    bases = (of_atom(base) for base, power in _factors(exprs) if sign(power) == -1)
    return _that_may_vanish([*bases, *(rule(u) for rule, u in rules if rule)])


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
        is_odd = any(_is_whole(e) and not _is_whole(e.scaled(fmpq(1, 2))) for e in varying.values())
        if scalar < 0 or is_odd or any(sign(constant) != 1 for constant in constants):
            return False
        is_strict |= not varying
    return is_strict
