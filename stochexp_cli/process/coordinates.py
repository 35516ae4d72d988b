"""Changes of variable that bring a process to a form that the methods recognise.

The new variables keep the old names.
"""

from collections.abc import Collection, Sequence
from contextlib import suppress

from stochexp_cli.errors import TooLargeError
from stochexp_cli.process.domain import domain_of
from stochexp_cli.process.drivers import Brownian
from stochexp_cli.process.process import Process
from stochexp_cli.process.quantities import Quantity
from stochexp_cli.symbolic.balls import sign, to_float
from stochexp_cli.symbolic.calculus import Substitution, as_polynomial, non_polynomial_factors
from stochexp_cli.symbolic.expr import ONE, ZERO, Atom, Expr, Kind, atom, symbol
from stochexp_cli.symbolic.functions import sqrt
from stochexp_cli.symbolic.powers import exp, log, reciprocal
from stochexp_cli.symbolic.ring import simplify

# No name of a user's holds a slash.
EXTRA_STATE = "level/"


def is_geometric(process: Process, name: str) -> bool:
    """Whether the drift and the noise are multiples of this state, so that it keeps its sign."""
    own = atom(Kind.SYMBOL, name)

    def may_vanish_with_it(base: Atom) -> bool:
        if base.kind is not Kind.GROUP:
            return name in base.symbols
        terms = [dict(monomial) for monomial in base.args[0].terms if monomial]
        is_offset = len(terms) < len(base.args[0].terms) and all(
            powers.get(own, 0) > 0 or all(name not in b.symbols for b in powers) for powers in terms
        )
        return name in base.symbols and not is_offset

    def has_factor(expr: Expr, exponent: int) -> bool:
        return all(
            dict(monomial).get(own, 0) >= exponent
            and not any(e < 0 and may_vanish_with_it(base) for base, e in monomial)
            for monomial in expr.terms
        )

    return has_factor(process.drift[name], 1) and has_factor(process.variance(name), 2)


def geometric_states(process: Process) -> list[str]:
    """Those that have a logarithm. A start that is a symbol is taken to be positive."""
    states = (name for name in process.states if sign(process.start[name]) in (1, None))
    return [name for name in states if is_geometric(process, name)]


def in_logarithms(process: Process, names: Collection[str]) -> tuple[Process, Substitution]:
    """Also gives the substitution that rewrites a function of the old variables in the new."""
    back = Substitution({name: exp(symbol(name)) for name in names})
    logarithms = {name: log(symbol(name)) for name in names}
    return process.transformed(logarithms, back) if names else process, back


def with_a_state_for(process: Process, level: Expr) -> Process | None:
    """With this polynomial of several states as a further one, in whose equation it replaces one.

    Each state keeps its own drift and variance, but the new one's covariances are left out.
    """
    names = sorted(level.symbols().intersection(process.states))
    if len(names) < 2 or any(non_polynomial_factors(level, names)):
        return None
    noise = process.diffusion_of(level)
    own = [simplify(process.generator(level)), simplify(process.covariation(noise, noise))]
    for name in names:
        terms = as_polynomial(level, name) or {}
        degree, mirror = max(terms), Substitution({name: -symbol(name)})
        is_even = degree == 2 and all(mirror(expr) == expr for expr in (level, *own))
        if (degree == 1 or is_even) and not terms[degree].symbols():
            value = (symbol(EXTRA_STATE) - terms.get(0, ZERO)) * reciprocal(terms[degree])
            solved = Substitution({name: sqrt(value) if is_even else value})
            drift, variance = (simplify(solved(expr)) for expr in own)
            letter = process.drivers.count + 1
            return Process(
                {**process.start, EXTRA_STATE: Substitution(process.start)(level)},
                {**process.drift, EXTRA_STATE: drift},
                {**process.diffusion, EXTRA_STATE: {letter: sqrt(variance)} if variance else {}},
                Brownian(letter, {**process.drivers.covariation, (letter, letter): ONE}),
            )
    return None


def _origin(process: Process, name: str) -> tuple[Expr, int]:
    """The end from which to measure this state, and the direction."""
    domain, start = domain_of(process), process.start[name]
    ends = [(end.location, end.inward) for end in domain.interval(name) if end.is_exact]
    if not ends and start.symbols():
        ends = [(point.value, 1) for point in domain.critical_points(name) if point.is_exact]
    if len(ends) > 1:  # a root such as sqrt(2) would only be carried into the other end
        ends = [end for end in ends if end[0].rational() is not None]

    def remoteness(end: tuple[Expr, int]) -> tuple[bool, float]:
        # An end that is at 0 already stays there, since small values keep their digits there.
        return end[0] != ZERO, 0 if start.symbols() else abs(to_float(end[0] - start))

    return min((end for end in ends if not end[0].symbols()), key=remoteness, default=(ZERO, 1))


def from_boundaries(
    process: Process, quantities: Sequence[Quantity]
) -> tuple[Process, list[Quantity]]:
    """Each state that has an end as its distance from that end, and the quantities in those.

    A shifted or reflected model so becomes the model itself, and gets the same methods.
    """
    forward, back = dict[str, Expr](), dict[str, Expr]()
    for name in process.states if process.covariance else ():
        location, inward = _origin(process, name)
        if location or inward < 0:
            forward[name] = (symbol(name) - location).scaled(inward)
            back[name] = location + symbol(name).scaled(inward)
    if forward:
        with suppress(TooLargeError):
            change = Substitution(back)
            return process.transformed(forward, change), [q.mapped(change) for q in quantities]
    return process, list(quantities)
