"""The times at which a coefficient jumps, bends or changes far faster than the steps.

Any rule with fixed nodes can miss such a time, and so can its check. So no expansion serves a step
that holds one, and bridges cut the step there.
"""

from typing import Any

import numpy as np

from stochexp_cli.estimation.steps import Steps
from stochexp_cli.estimation.transition.crossings import Crossings, phases_in
from stochexp_cli.estimation.transition.family import Family
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.numeric.rearranging import exponent_of
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.calculus import as_polynomial
from stochexp_cli.symbolic.conditions import indicators_in
from stochexp_cli.symbolic.expr import ZERO, Expr, Kind, symbols_in
from stochexp_cli.symbolic.functions import call
from stochexp_cli.symbolic.singularities import divisors, kinks, nested, radicands

# About a root or a pole, in steps; and about a steep front or a bump, in its own widths.
_GRADED = np.outer([-1, 1], 4.0 ** -np.arange(7)).ravel()
_SPREAD = np.outer([-1, 1], 2.0 ** np.arange(-1, 5)).ravel()
# A front or a bump is steep if it is narrower than this share of a step.
_NARROW = 0.1
# A rule and its check can alias a sine from two periods a step on, so this is 1.5 periods.
_LONGEST_PHASE = 3 * np.pi
# A break this near to a step's end, as a share of it, is at that end.
_AT_AN_END = 1e-9
# Searches whose results are kept, since most parameters move no break.
_REMEMBERED = 16


def shapes_in_time(process: Process) -> list[dict[int, Expr]]:
    """By power, each argument a + b t + c t² whose zero or vertex is where its function changes."""
    inner = nested([expr for expr in process.coefficients if TIME_NAME in expr.symbols()])
    calls = (b for e in inner for b in e.atoms() if b.kind is Kind.CALL)
    arguments = [b.args[0] for b in calls if b.name not in ("sin", "cos", "log")]
    exponents = (list(map(exponent_of, e.terms)) for e in inner)
    arguments += (other - own[0] for own in exponents for other in own[1:])
    arguments += (exponent_of(term) for e in inner for term in e.terms)
    own = (e for e in dict.fromkeys(arguments) if e.symbols().isdisjoint(process.states))
    polynomials = filter(None, (as_polynomial(e, TIME_NAME) for e in own if e))
    return [terms for terms in polynomials if max(terms) in (1, 2)]


class Breaks:
    def __init__(self, family: Family) -> None:
        self._family, process = family, family.process
        fields = [expr for expr in process.coefficients if TIME_NAME in expr.symbols()]
        inner = nested(fields)
        switches = [base.args[0] for base in indicators_in(fields)]
        singular = [*kinks(fields), *radicands(inner), *divisors(inner)]
        self._switches = Crossings(family, switches, TIME_NAME)
        self._singular = Crossings(family, (e for e in singular if e not in switches), TIME_NAME)
        phases = phases_in(fields, TIME_NAME, frozenset(process.states))
        self._phases = Numeric(phases, [TIME_NAME, *family.parameters])
        self._half_periods = [Crossings(family, [call("sin", e)], TIME_NAME) for e in phases]
        shapes = shapes_in_time(process)
        terms = [shape.get(power, ZERO) for shape in shapes for power in range(3)]
        self._arguments = Numeric(terms, family.parameters)
        placing = [e for e in (*switches, *singular, *phases) if TIME_NAME in e.symbols()]
        self._is_placing = np.isin(family.parameters, list(symbols_in([*placing, *terms])))
        self.can_move = bool(self._is_placing.any())
        self._known: dict[bytes, Array] = {}

    def _cycles(self, steps: Steps, edges: Array, point: Array) -> Array:
        """The ends of a sine's half periods, if some step holds too many."""
        ends = (steps.times, steps.times + steps.lengths)
        firsts, lasts = (self._phases(t, *point) for t in ends)
        found = [np.zeros(0)]
        for halves, first, last in zip(self._half_periods, firsts, lasts, strict=True):
            if np.abs(last - first).max() > _LONGEST_PHASE:
                found.append(halves(edges, point))
        return np.concatenate(found)

    def _times(self, steps: Steps, point: Array) -> Array:
        longest, edges = steps.lengths.max(), np.union1d(steps.times, steps.times + steps.lengths)
        a, b, c = np.reshape(self._arguments(*point), (-1, 3)).T
        centres = np.where(c, -b / (2 * c), -a / b)
        widths = np.where(c, np.abs(c) ** -0.5, 1 / np.abs(b))
        is_steep = widths < _NARROW * longest
        singular = self._singular(edges, point)
        parts = [
            self._switches(edges, point),
            self._cycles(steps, edges, point),
            singular,
            np.add.outer(singular, longest * _GRADED).ravel(),
            (centres[is_steep, None] + np.outer(widths[is_steep], _SPREAD)).ravel(),
        ]
        return np.unique(np.concatenate(parts))

    def within(self, steps: Steps, point: Array) -> tuple[Array, Any, Any]:
        """The times, and for each step the index of the first inside it, and how many are."""
        if not self._family.process.is_timed:
            none = np.zeros(len(steps), int)
            return np.zeros(0), none, none
        key = np.concatenate([steps.times, steps.lengths, point[self._is_placing]]).tobytes()
        if key not in self._known:
            if len(self._known) == _REMEMBERED:
                self._known.clear()
            self._known[key] = self._times(steps, point)
        times, margin = self._known[key], _AT_AN_END * steps.lengths
        first = np.searchsorted(times, steps.times + margin)
        return times, first, np.searchsorted(times, steps.times + steps.lengths - margin) - first

    def bounds(self, steps: Steps, point: Array) -> Array:
        """On the error of a series in the step: none where it holds a break."""
        return np.where(self.within(steps, point)[2] > 0, np.inf, 0)
