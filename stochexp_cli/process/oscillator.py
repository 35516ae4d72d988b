"""Lyapunov functions for dx = v dt, dv = -(g(x) + f(x) v + h(v)) dt + s dW, with s bounded.

At a finite time the energy v²/2 + int g serves, also under a bounded force in t. In the long run it
is exp(a V) for a small a, with V = v²/2 + r v + int (g + r f), where r(x) is bounded and has the
sign of x far out (Wu, 2001). Either bounds the mean of every polynomial. No force need be a
polynomial.
"""

from dataclasses import dataclass
from functools import cached_property

from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.process.domain import domain_of
from stochexp_cli.process.process import Process
from stochexp_cli.process.region import region_of
from stochexp_cli.process.tails import Tail
from stochexp_cli.symbolic.calculus import Substitution, as_polynomial
from stochexp_cli.symbolic.expr import ZERO, Expr, symbol, total
from stochexp_cli.symbolic.powers import reciprocal
from stochexp_cli.symbolic.ranges import range_of


@dataclass(frozen=True)
class _Force:
    """A function of one state, on the whole line."""

    expr: Expr
    name: str
    # If so, it is judged by its value times the sign of the state.
    is_odd: bool

    def _limits(self) -> list[tuple[Tail, Expr]]:
        tails = (Tail.of_the_line(self.name, side) for side in (-1, 1))
        return [(tail, self.expr.scaled(tail.side if self.is_odd else 1)) for tail in tails]

    @cached_property
    def is_bounded_below(self) -> bool:
        return all(tail.is_bounded_below(expr) for tail, expr in self._limits())

    @cached_property
    def ends_positive(self) -> bool:
        return all(tail.stays_positive(expr, False) for tail, expr in self._limits())

    @cached_property
    def ends_infinite(self) -> bool:
        return all(tail.stays_positive(expr, True) for tail, expr in self._limits())


@dataclass(frozen=True)
class Oscillator:
    spring: _Force
    friction: _Force
    drag: _Force
    is_timed: bool

    @property
    def has_all_moments(self) -> bool:
        """At each finite time."""
        return all(force.is_bounded_below for force in (self.spring, self.friction, self.drag))

    @property
    def keeps_all_moments(self) -> bool:
        """For all time."""
        if self.is_timed:
            return False
        if not self.drag.expr:
            return self.friction.ends_positive and self.spring.ends_positive
        v = self.drag.name
        is_superlinear = _Force(self.drag.expr * reciprocal(symbol(v)), v, False).ends_infinite
        is_damped = self.friction.ends_positive or is_superlinear
        return self.has_all_moments and self.spring.ends_infinite and is_damped


def oscillator(process: Process) -> Oscillator | None:
    """With x or v in any unit, and from any origin."""
    if len(process.states) != 2:
        return None
    x, v = sorted(process.states, key=lambda name: bool(process.variance(name)))
    speed = as_polynomial(process.drift[x], v) or {}
    if process.variance(x) or max(speed, default=0) != 1 or process.drift[x].symbols() != {v}:
        return None
    if region_of(process).doubt or not range_of(process.variance(v), {}).is_bounded:
        return None
    if any(any(domain_of(process).interval(name)) for name in (x, v)):
        return None
    # So that v is the speed of x.
    back = Substitution({v: (symbol(v) - speed.get(0, ZERO)) * reciprocal(speed[1])})
    force = -back(process.drift[v] * speed[1])
    terms = [Expr({monomial: scalar}) for monomial, scalar in force.terms.items()]
    driving = total(term for term in terms if term.symbols() == {TIME_NAME})
    force -= driving
    if not (force.symbols() <= {x, v} and range_of(driving, {}).is_bounded):
        return None
    drag = total(term for term in terms if max(as_polynomial(term, v) or [2]) > 1)
    if x in drag.symbols():
        return None
    rest = as_polynomial(force - drag, v) or {}
    return Oscillator(
        _Force(rest.get(0, ZERO), x, True),
        _Force(rest.get(1, ZERO), x, False),
        _Force(drag, v, True),
        process.is_timed,
    )
