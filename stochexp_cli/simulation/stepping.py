"""One step of many paths at once. A state is an array with a row for each state."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import sqrt
from typing import Any, NamedTuple

import numpy as np

from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.numeric.program import Program
from stochexp_cli.numeric.tracing import rarely
from stochexp_cli.process.process import Process
from stochexp_cli.simulation.boundaries import BoundaryRule, Mask, Poles, State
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


class Move(NamedTuple):
    state: State
    # Whether the rule for boundaries took the step.
    is_near: Any = np.False_
    # Whether the model itself took the path out of its domain, or over a pole.
    is_outside: Any = np.False_


class Stepper(ABC):
    """A scheme for means, which takes a fixed number of standard normals at each step.

    It can be pickled.
    """

    normals: int
    # Roughly the operations on arrays in a step.
    cost: int

    def __init__(self, scheme: Scheme) -> None:
        self.boundaries, self._poles = BoundaryRule(scheme), Poles(scheme.process)
        self.size = len(scheme.states)

    @abstractmethod
    def _move(self, t: Any, h: Any, state: State, normals: Sequence[Any]) -> Move:
        """It is traced."""

    def _watched(self, t: Any, h: Any, state: State, move: Move) -> Move:
        is_crossed = self._poles.is_crossed(t, h, state, move.state)
        return move._replace(is_outside=move.is_outside | is_crossed)

    def _results(self, t: Any, h: Any, *inputs: Any) -> list[Any]:
        state, normals = inputs[: self.size], inputs[self.size :]
        move = self._watched(t, h, state, self._move(t, h, state, normals))
        return [*move.state, move.is_outside]

    @cached_property
    def _program(self) -> Callable[..., list[Any]]:
        return Program(self._results, 2 + self.size + self.normals)

    def advance(self, t: float, h: float, state: Array, normals: Array, left_domain: Mask) -> Array:
        """The next state. Paths that the model takes out of its domain join `left_domain`."""
        *following, is_outside = self._program(np.float64(t), np.float64(h), *state, *normals)
        left_domain |= is_outside != 0
        return np.array(following)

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
    """An Itô-Taylor scheme with numeric parameters."""

    def __init__(self, scheme: Scheme) -> None:
        super().__init__(scheme)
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
        self.normals = len(self.draw.normals)
        self.cost = operations(coefficients, self.normals)
        if self.boundaries:
            self.cost += _BOUNDARY_OPERATIONS + 4 * operations(scheme.process.fields)

    def _move(self, t: Any, h: Any, state: State, normals: Sequence[Any]) -> Move:
        return self._by_integrals(t, h, state, self.draw.from_normals(h, [normals]))

    def _by_integrals(self, t: Any, h: Any, state: State, integrals: Sequence[Any]) -> Move:
        following = list(state)
        factors = self._coefficients(t, *state), self._multipliers(h, *integrals)
        for row, coefficient, integral in zip(self._rows, *factors, strict=True):
            following[row] = following[row] + coefficient * integral
        if not self.boundaries:
            return Move(following)
        is_near, is_outside = self.boundaries.approach(t, h, state)
        split = self.boundaries.step(t, h, state, integrals[: self._drivers])
        following = rarely(is_near, split, following)
        return Move(self.boundaries.confined(following), is_near, is_outside)

    def step(self, t: Any, h: Any, state: State, integrals: Sequence[Any]) -> Move:
        """With the integrals given. It can be traced."""
        return self._watched(t, h, state, self._by_integrals(t, h, state, integrals))
