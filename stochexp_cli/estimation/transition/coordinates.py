"""Coordinates in which the noise is constant, where a state's power or logarithm makes it so."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from math import isfinite
from operator import and_
from typing import Any

import numpy as np
from flint import fmpq

from stochexp_cli.estimation.centring import surrounding_points
from stochexp_cli.estimation.steps import Steps
from stochexp_cli.estimation.transition.approximation import Approximation, Solver
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.numeric.rearranging import exponent_of
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.calculus import Substitution, derivative
from stochexp_cli.symbolic.expr import Expr, Kind, exact_number, number, symbol
from stochexp_cli.symbolic.powers import exp, log, power, reciprocal
from stochexp_cli.symbolic.ring import simplify
from stochexp_cli.symbolic.singularities import nested


@dataclass(frozen=True)
class _Change:
    """To a power of the distance from an end. The power 0 stands for the logarithm."""

    end: float
    inward: int
    power: fmpq

    def in_symbols(self, name: str) -> tuple[Expr, Expr]:
        """The new variable in the old, and the old in the new."""
        own, end = symbol(name), exact_number(self.end)
        distance = (own - end).scaled(self.inward)
        if not self.power:
            return log(distance), end + exp(own).scaled(self.inward)
        back = power(own, number(1 / self.power))
        return power(distance, number(self.power)), end + back.scaled(self.inward)

    def __call__(self, x: Array) -> tuple[Array, Array]:
        """The new variable, and the logarithm of its slope's size."""
        logarithm, exponent = np.log(self.inward * (x - self.end)), float(self.power)
        if not exponent:
            return logarithm, -logarithm
        return np.exp(exponent * logarithm), np.log(abs(exponent)) + (exponent - 1) * logarithm


def _change(process: Process, name: str, values: Array) -> _Change | None:
    low, high = surrounding_points(process, name, values)
    end, inward = (low, 1) if isfinite(low) else (high, -1)
    variance = process.variance(name)
    if not isfinite(end) or end in values or name not in variance.symbols():
        return None
    slope = derivative(variance, name) * (symbol(name) - exact_number(end))
    exponent = simplify(slope * reciprocal(variance)).rational()
    return _Change(end, inward, fmpq(0) if exponent is None else 1 - fmpq(exponent) / 2)


def _splitting_logarithms(process: Process) -> Substitution:
    """log(K exp(-u)) as log(K) - u, which is true wherever the first is defined."""
    split = {}
    for base in {base for expr in nested(process.fields) for base in expr.atoms()}:
        if base.kind is Kind.CALL and base.name == "log" and len(base.args[0].terms) == 1:
            exponent = exponent_of(next(iter(base.args[0].terms)))
            split[base] = log(base.args[0] * exp(-exponent)) + exponent
    return Substitution({}, split)


class Coordinates:
    def __init__(
        self, process: Process, values: Mapping[str, Array], only_logarithms: bool = False
    ) -> None:
        """`values` are the data. With `only_logarithms`, only geometric noise is changed."""
        found = {name: _change(process, name, values[name]) for name in process.states}
        self._changes = {
            row: change
            for row, (name, change) in enumerate(found.items())
            if change and (not only_logarithms or _is_geometric(process, name, change))
        }
        pairs = {
            process.states[row]: c.in_symbols(process.states[row])
            for row, c in self._changes.items()
        }
        self.process = process
        if pairs:
            anywhere = process.starting_at({name: symbol(name) for name in pairs})
            back = Substitution({name: old for name, (_, old) in pairs.items()})
            changed = anywhere.transformed({n: new for n, (new, _) in pairs.items()}, back)
            self.process = changed.transformed({}, _splitting_logarithms(changed))

    def __bool__(self) -> bool:
        return bool(self._changes)

    def changed(self, steps: Steps) -> tuple[Steps, Array]:
        """Also gives what each step's log density gains on going back to the states."""
        before, after, jacobian = steps.before.copy(), steps.after.copy(), np.zeros(len(steps))
        for row, change in self._changes.items():
            before[row], _ = change(before[row])
            after[row], slope = change(after[row])
            jacobian += slope
        return replace(steps, before=before, after=after), jacobian

    def is_inside(self, states: Array) -> Any:
        return reduce(
            and_, (states[row] > 0 for row, c in self._changes.items() if c.power), np.True_
        )


def _is_geometric(process: Process, name: str, change: _Change) -> bool:
    distance = symbol(name) - exact_number(change.end)
    return name not in simplify(process.variance(name) * reciprocal(distance * distance)).symbols()


class InCoordinates:
    """A solver of the changed process, as one of the process itself."""

    def __init__(self, solver: Solver, coordinates: Coordinates) -> None:
        self._solver, self._coordinates = solver, coordinates
        self.label, self.capacity = solver.label, solver.capacity

    def about(self, steps: Steps, point: Array) -> Approximation:
        changed, jacobian = self._coordinates.changed(steps)
        own = self._solver.about(changed, point)
        return replace(own, terms=lambda at: own.terms(at) + jacobian)
