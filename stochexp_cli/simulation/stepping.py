"""One step of many paths at once. A state is an array with a row for each carried variable."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import sqrt
from typing import Any, TypeAlias

import numpy as np

from stochexp_cli.model.model import Model
from stochexp_cli.model.scope import HORIZON
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.simulation.drawing import Draw
from stochexp_cli.simulation.edges import Edges, Mask
from stochexp_cli.simulation.integrals import multiplier, recipe
from stochexp_cli.simulation.schemes import Scheme, carried
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.expr import Expr, symbol

# Draws the initial values of some states, for a number of paths.
Start: TypeAlias = Callable[[np.random.Generator, int], Mapping[str, Array]]

# Paths that explode pass this within a few steps, and its square is still a number.
BLOWN_UP = 1e100


@dataclass
class Marks:
    """What steps note about the edges of the model's domain."""

    # The paths that the model itself took over an edge, and the steps taken near one.
    strayed: Mask
    near: int = 0

    @staticmethod
    def for_paths(paths: int) -> "Marks":
        return Marks(np.zeros(paths, dtype=bool))


class Stepper(ABC):
    """A scheme for means, which takes a fixed number of standard normals at each step."""

    normals: int
    edges: Edges
    # Roughly the operations on arrays in a step.
    cost: int

    @abstractmethod
    def advance(self, t: float, h: float, state: Array, normals: Array, marks: Marks) -> Array:
        """The next state."""

    def joined(self, h: float, first: Array, second: Array) -> Array:
        """The normals of a step h, on the same noise as these of its two halves."""
        return (first + second) * sqrt(0.5)


def keep_freed_memory() -> None:
    """Once it has freed a large block, glibc stops handing each step's arrays back to the system.

    That costs a fifth of the time otherwise. The block is never touched, so it takes no memory.
    """
    np.empty(2**21)


class Origin:
    """Where paths start."""

    def __init__(self, model: Model, start: Start | None = None) -> None:
        self._start, self._states = start, carried(model)
        drawn = start(np.random.default_rng(0), 101) if start else {}
        initial = dict(zip(model.variables, model.initial, strict=True))
        self.typical = {
            name: float(np.mean(drawn[name])) if name in drawn else to_float(initial[name])
            for name in self._states
        }

    def __call__(self, random: np.random.Generator, paths: int) -> Array:
        keep_freed_memory()
        values: dict[str, Any] = {
            **self.typical,
            **(self._start(random, paths) if self._start else {}),
        }
        return np.array([np.broadcast_to(values[name], paths) for name in self._states])


def drop_lost(state: Array) -> Mask:
    """Make each path that has blown up nan throughout, and say which those are."""
    lost: Mask = ~(np.abs(state).max(axis=0) < BLOWN_UP)
    if lost.any():
        state[:, lost] = np.nan
    return lost


def operations(exprs: Iterable[Expr], normals: int = 0) -> int:
    """A rough cost of evaluating expressions and drawing normals."""
    return sum(2 + len(monomial) // 2 for expr in exprs for monomial in expr.terms) + 20 * normals


class Taylor(Stepper):
    """A scheme with numeric parameters. It can be pickled."""

    def __init__(self, scheme: Scheme, inside: Mapping[str, float]) -> None:
        self.draw = Draw(recipe(scheme))
        coefficients = [term.coefficient for term in scheme.terms]
        self._coefficients = Numeric(coefficients, (HORIZON, *scheme.states), clamp=True)
        names = {word: f"I{word}" for word in scheme.words}
        multipliers = [
            multiplier(term, symbol("h"), lambda w: symbol(names[w]), scheme.model.correlation)
            for term in scheme.terms
        ]
        self._multipliers = Numeric(multipliers, ("h", *names.values()))
        self._rows = [term.row for term in scheme.terms]
        self._drivers = len(scheme.model.drivers)
        self.edges = Edges(scheme, inside)
        self.normals = len(self.draw.normals)
        self.cost = operations(coefficients, self.normals)
        if self.edges:
            self.cost += 100 + 4 * operations(
                t.coefficient for t in scheme.terms if len(t.word) == 1
            )

    def advance(self, t: float, h: float, state: Array, normals: Array, marks: Marks) -> Array:
        return self.step(t, h, state, self.draw.from_normals(h, [normals]), marks)

    def step(
        self, t: float, h: float, state: Array, integrals: Sequence[Array], marks: Marks
    ) -> Array:
        coefficients = self._coefficients(np.float64(t), *state)
        following = state.copy()
        rows = list(following)
        products = zip(self._rows, coefficients, self._multipliers(h, *integrals), strict=True)
        for row, coefficient, integral in products:
            rows[row] += coefficient * integral
        if self.edges:
            near = np.flatnonzero(self.edges.near(t, h, state, marks.strayed))
            marks.near += len(near)
            if len(near):
                increments = [values.take(near) for values in integrals[: self._drivers]]
                redone = self.edges.step(t, h, state.take(near, axis=1), increments)
                for values, new in zip(rows, redone, strict=True):
                    values[near] = new
            self.edges.confine(following)
        return following
