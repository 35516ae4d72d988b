"""One step of many paths at once. A state is an array with a row for each state."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from math import sqrt

import numpy as np

from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.process.process import Process
from stochexp_cli.simulation.boundaries import BoundaryRule, Mask, Poles
from stochexp_cli.simulation.drawing import Draw
from stochexp_cli.simulation.integrals import multiplier, recipe
from stochexp_cli.simulation.schemes import Scheme
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.expr import Expr, symbol

# Paths that explode pass this within a few steps, and its square is still a number.
BLOWN_UP = 1e100
_OPERATIONS_PER_NORMAL = 20
# What the rule at a boundary costs beside its four evaluations of the fields.
_BOUNDARY_OPERATIONS = 100


@dataclass
class BoundaryCounts:
    # The paths that the model itself took out of its domain, and the steps taken near a boundary.
    left_domain: Mask
    near: int = 0

    @staticmethod
    def for_paths(paths: int) -> "BoundaryCounts":
        return BoundaryCounts(np.zeros(paths, dtype=bool))


class Stepper(ABC):
    """A scheme for means, which takes a fixed number of standard normals at each step."""

    normals: int
    boundaries: BoundaryRule
    # Roughly the operations on arrays in a step.
    cost: int

    @abstractmethod
    def advance(
        self, t: float, h: float, state: Array, normals: Array, counts: BoundaryCounts
    ) -> Array:
        """The next state."""

    def joined(self, h: float, first: Array, second: Array) -> Array:
        """The normals of a step h, on the same noise as these of its two halves."""
        return (first + second) * sqrt(0.5)


def keep_freed_memory() -> None:
    """Once it has freed a large block, glibc stops handing each step's arrays back to the system.

    That costs a fifth of the time otherwise. The block is never touched, so it takes no memory.
    """
    np.empty(2**21)


def initial_states(process: Process, paths: int, drawn: Mapping[str, Array] | None = None) -> Array:
    """The process's start, but for the states whose values were `drawn`."""
    keep_freed_memory()
    values = {name: to_float(process.start[name]) for name in process.states} | dict(drawn or {})
    return np.array([np.broadcast_to(values[name], paths) for name in process.states])


@dataclass(frozen=True)
class InitialLaw:
    """Where paths start. For a state that is drawn, the process holds a typical value."""

    process: Process
    # For each state that is drawn: rising probabilities, and the value below which each lies.
    distributions: Mapping[str, tuple[Array, Array]] = field(default_factory=dict)

    def __call__(self, random: np.random.Generator, paths: int) -> Array:
        drawn = {
            n: np.interp(random.random(paths), *table) for n, table in self.distributions.items()
        }
        return initial_states(self.process, paths, drawn)


def drop_lost(state: Array) -> Mask:
    """Make each path that has blown up nan throughout, and say which those are."""
    lost: Mask = ~(np.abs(state).max(axis=0) < BLOWN_UP)
    if lost.any():
        state[:, lost] = np.nan
    return lost


def operations(exprs: Iterable[Expr], normals: int = 0) -> int:
    """A rough cost of evaluating expressions and drawing normals, in operations on an array."""
    terms = sum(2 + len(monomial) // 2 for expr in exprs for monomial in expr.terms)
    return terms + _OPERATIONS_PER_NORMAL * normals


class Taylor(Stepper):
    """An Itô-Taylor scheme with numeric parameters. It can be pickled."""

    def __init__(self, scheme: Scheme) -> None:
        law = scheme.process.drivers
        self.draw = Draw(recipe(scheme), law)
        coefficients = [term.coefficient for term in scheme.terms]
        self._coefficients = Numeric(coefficients, (TIME_NAME, *scheme.states), clamp=True)
        names = {word: f"I{word}" for word in scheme.words}
        multipliers = [
            multiplier(term, symbol("h"), lambda w: symbol(names[w]), law) for term in scheme.terms
        ]
        self._multipliers = Numeric(multipliers, ("h", *names.values()))
        self._rows = [term.row for term in scheme.terms]
        self._drivers = law.count
        self.boundaries = BoundaryRule(scheme)
        self._poles = Poles(scheme.process)
        self.normals = len(self.draw.normals)
        self.cost = operations(coefficients, self.normals)
        if self.boundaries:
            self.cost += _BOUNDARY_OPERATIONS + 4 * operations(scheme.process.fields)

    def advance(
        self, t: float, h: float, state: Array, normals: Array, counts: BoundaryCounts
    ) -> Array:
        return self.step(t, h, state, self.draw.from_normals(h, [normals]), counts)

    def step(
        self, t: float, h: float, state: Array, integrals: Sequence[Array], counts: BoundaryCounts
    ) -> Array:
        coefficients = self._coefficients(np.float64(t), *state)
        following = state.copy()
        rows = list(following)
        products = zip(self._rows, coefficients, self._multipliers(h, *integrals), strict=True)
        for row, coefficient, integral in products:
            rows[row] += coefficient * integral
        if self.boundaries:
            near = np.flatnonzero(self.boundaries.near(t, h, state, counts.left_domain))
            counts.near += len(near)
            if len(near):
                increments = [values.take(near) for values in integrals[: self._drivers]]
                redone = self.boundaries.step(t, h, state.take(near, axis=1), increments)
                for values, new in zip(rows, redone, strict=True):
                    values[near] = new
            self.boundaries.confine(following)
        self._poles.count(t, h, state, following, counts.left_domain)
        return following
