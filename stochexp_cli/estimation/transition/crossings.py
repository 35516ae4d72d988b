"""Where expressions vanish as one variable runs over a range, however often they do."""

from collections.abc import Iterable, Iterator
from functools import partial
from math import pi
from typing import Any

import numpy as np

from stochexp_cli.estimation.transition.family import Family
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.numeric.roots import MOST_TURNS, turns_and_roots
from stochexp_cli.symbolic.calculus import as_polynomial
from stochexp_cli.symbolic.conditions import branches_of
from stochexp_cli.symbolic.expr import Expr, Kind
from stochexp_cli.symbolic.ring import factorised
from stochexp_cli.symbolic.singularities import nested
from stochexp_cli.symbolic.zeros import polynomial_zeros

# Samples to an interval, and to half a period of a sine: enough to show each of its turns.
_SAMPLES = 8
# An interval with more half periods than this has more pieces than any solver can take.
_MOST_HALF_PERIODS = 1024


def phases_in(exprs: Iterable[Expr], name: str, others: frozenset[str]) -> list[Expr]:
    """The arguments of periodic functions that hold `name`, and none of the `others`."""
    calls = (base for e in nested(list(exprs)) for base in e.atoms() if base.kind is Kind.CALL)
    phases = dict.fromkeys(base.args[0] for base in calls if base.name in ("sin", "cos", "tan"))
    return [e for e in phases if name in e.symbols() and others.isdisjoint(e.symbols())]


class Crossings:
    """Only zeros that hold whatever t and the states are, but for the variable itself."""

    def __init__(self, family: Family, exprs: Iterable[Expr], name: str) -> None:
        others = frozenset({TIME_NAME, *family.process.states} - {name})
        branches = (branch for e in exprs if name in e.symbols() for branch in branches_of(e))
        solved: list[Expr] = []
        searched = []
        for factor in dict.fromkeys(f for e in branches for f, _ in factorised(e)[1]):
            if name not in factor.symbols() or not others.isdisjoint(factor.symbols()):
                continue
            terms = as_polynomial(factor, name)
            if terms and (found := polynomial_zeros(terms)) is not None:
                solved += (zero.value for zero in found)
            else:
                searched.append(factor)
        names = [name, *family.parameters]
        self._solved = Numeric(solved, family.parameters)
        self._searched = [Numeric([factor], names) for factor in searched]
        self._phases = Numeric(phases_in(searched, name, others), names)

    def _samples(self, edges: Array, point: Array) -> Iterator[Array]:
        """In runs that overlap, and are too short to have too many turns."""
        changes = [np.abs(np.diff(phase)) / pi for phase in self._phases(edges, *point)]
        halves = np.nan_to_num(np.max([np.ones(len(edges) - 1), *changes], axis=0), nan=1)
        marks = np.append(0, np.ceil(np.minimum(halves, _MOST_HALF_PERIODS)).cumsum() * _SAMPLES)
        for first in range(0, int(marks[-1]), MOST_TURNS - _SAMPLES):
            yield np.interp(np.arange(first, min(first + MOST_TURNS, marks[-1] + 1)), marks, edges)

    def __call__(self, edges: Array, point: Array) -> Array:
        """All from the first of the rising `edges` to the last, and maybe some beyond them.

        A dip towards 0 that is narrower than the samples counts as a zero.
        """

        def value(numeric: Numeric, x: Array) -> Any:
            return numeric(x, *point)[0]

        found = [np.array(self._solved(*point), dtype=float)]
        for samples in self._samples(edges, point) if self._searched else ():
            for function in (partial(value, numeric) for numeric in self._searched):
                turns, roots = turns_and_roots(function, samples)
                width = np.interp(turns, samples[1:], np.diff(samples))
                is_dip = 2 * np.abs(function(turns)) < np.abs(function(turns + width))
                found += [roots, turns[is_dip]]
        places = np.unique(np.concatenate(found))
        places = places[np.isfinite(places)]
        # A zero that is met twice, or as a double one, is found to about half its digits.
        spacing = np.interp(places, edges[1:], np.diff(edges))
        return np.asarray(places[np.diff(places, prepend=-np.inf) > 1e-7 * spacing])
