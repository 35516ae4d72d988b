"""Steps that may be far longer than the drift's shortest time scale. Both have weak order 1."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import frexp, ldexp, sqrt
from typing import Any

import numpy as np

from stochexp_cli.algebra.words import TIME
from stochexp_cli.model.scope import HORIZON
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.simulation.drawing import Draw
from stochexp_cli.simulation.edges import Edges
from stochexp_cli.simulation.integrals import recipe
from stochexp_cli.simulation.schemes import Scheme
from stochexp_cli.simulation.stepping import Marks, Stepper, operations
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.calculus import derivative
from stochexp_cli.symbolic.expr import ZERO, Expr, product, total

# A state is fast if the linear part moves it by a tenth within this share of the horizon.
_INSTANT = 1 / 2000
_LEAST_PIVOT = 0.25


class Trapezoid(Stepper):
    """The linearised trapezoidal rule: (1 - h/2 da/dy) (Y' - Y) = a h + da/dt h^2/2 + b dW.

    It is stable for any stiff drift. But a fast state that is not linear gets the wrong law, and
    the same wrong law at every long step, so this serves only for rough answers.
    """

    def __init__(self, euler: Scheme, inside: Mapping[str, float]) -> None:
        self._draw, self.edges = Draw(recipe(euler)), Edges(euler, inside)
        names = (HORIZON, *euler.states)
        self._terms = [(term.row, term.word[0]) for term in euler.terms]
        slopes = {
            (term.row, column): slope
            for term in euler.terms
            if term.word == (TIME,)
            for column, name in enumerate(names, start=-1)
            if (slope := derivative(term.coefficient, name))
        }
        self._slopes = list(slopes)
        exprs = [*(term.coefficient for term in euler.terms), *slopes.values()]
        self._values = Numeric(exprs, names, clamp=True)
        self.normals = len(self._draw.normals)
        self.cost = operations(exprs, self.normals) + 4 * len(slopes) * len(names)

    def advance(self, t: float, h: float, state: Array, normals: Array, marks: Marks) -> Array:
        values = self._values(np.float64(t), *state)
        increments, change = [h, *self._draw.from_normals(h, [normals])], np.zeros_like(state)
        for (row, letter), value in zip(self._terms, values, strict=False):
            change[row] += value * increments[letter]
        matrix: list[dict[int, Any]] = [{row: 1.0} for row in range(len(state))]
        for (row, column), slope in zip(self._slopes, values[len(self._terms) :], strict=True):
            if self.edges or column < 0:  # a root's slope is infinite at 0
                slope = np.where(np.isfinite(slope), slope, 0.0)
            if column < 0:
                change[row] += slope * (h * h / 2)
            else:
                matrix[row][column] = matrix[row].get(column, 0.0) - slope * (h / 2)
        _solve(matrix, change)
        change += state
        self.edges.confine(change)
        return change


def _solve(matrix: list[dict[int, Any]], right: Array) -> None:
    """Sparse elimination for all paths at once, in place. A stable drift needs no pivoting."""
    for k, pivot_row in enumerate(matrix):
        # Growth too fast for the step is taken explicitly, or the rule would leap over a blow-up.
        pivot_row[k] = np.where(pivot_row[k] < _LEAST_PIVOT, 1.0, pivot_row[k])
        for row in range(k + 1, len(matrix)):
            if k in matrix[row]:
                ratio = matrix[row].pop(k) / pivot_row[k]
                right[row] -= ratio * right[k]
                for column in pivot_row.keys() - {k}:
                    matrix[row][column] = matrix[row].get(column, 0.0) - ratio * pivot_row[column]
    for k in reversed(range(len(matrix))):
        for column in matrix[k].keys() - {k}:
            right[k] -= matrix[k][column] * right[column]
        right[k] /= matrix[k][k]


@dataclass(frozen=True)
class _Flow:
    """What the linear part A does over a step h."""

    # exp(Ah) - 1, and the integral of exp(As).
    change: Array
    integral: Array
    # The integral of exp(A(h - s)) dW is the sum of noise[:, :, k] z_k, for standard normal z.
    noise: Array
    # The z of the step, from those of its two halves.
    joining: Array


def _constant_part(expr: Expr) -> float:
    return to_float(total(p for m, c in expr.terms.items() if not (p := product(m, c)).symbols()))


class Exponential(Stepper):
    """Euler's scheme with the drift's linear part solved exactly, its noise included."""

    def __init__(self, euler: Scheme, inside: Mapping[str, float]) -> None:
        self._euler, self._draw, self.edges = euler, Draw(recipe(euler)), Edges(euler, inside)
        drifts = [words.get((TIME,), ZERO) for words in euler.coefficients]
        self._slopes = [[derivative(drift, name) for name in euler.states] for drift in drifts]
        self._linear = np.array([list(map(_constant_part, row)) for row in self._slopes])
        exprs = [term.coefficient for term in euler.terms]
        self._values = Numeric(exprs, (HORIZON, *euler.states))
        self._flows: dict[float, _Flow] = {}
        self.normals = len(drifts) * len(self._draw.normals)
        self.cost = operations(exprs, self.normals) + 2 * len(exprs) * len(drifts) ** 2

    def fast_rows(self, until: float) -> list[int]:
        """The fast states, if given the others they are linear with additive noise. Else none."""
        moved = np.abs(self._flow(until * _INSTANT).change.diagonal())
        fast = [int(row) for row in np.flatnonzero(~(moved < 0.1))]
        names = {self._euler.states[row] for row in fast}
        noises = (t.coefficient for t in self._euler.terms if t.row in fast and any(t.word))
        is_linear = not any(self._slopes[a][b].symbols() for a in fast for b in fast)
        is_additive = all(names.isdisjoint(noise.symbols()) for noise in noises)
        return fast if is_linear and is_additive and not self.edges else []

    def _flow(self, h: float) -> _Flow:
        mantissa, exponent = frexp(h)
        h = ldexp(round(mantissa, 11), exponent)  # equal steps differ by rounding
        if h not in self._flows:
            is_short = np.abs(self._linear).sum() * h < 1e-4
            self._flows[h] = self._short(h) if is_short else self._doubled(self._flow(h / 2))
        return self._flows[h]

    def _short(self, h: float) -> _Flow:
        moved, one = self._linear * h, np.eye(len(self._linear))
        mean = one + moved / 2 + moved @ moved / 6
        noise = np.zeros((*one.shape, len(one)))
        noise[:, :, 0] = mean * sqrt(h)
        return _Flow(moved @ mean, mean * h, noise, np.hstack([one, one]) * sqrt(0.5))

    def _doubled(self, half: _Flow) -> _Flow:
        size, whole = len(half.change), half.change + np.eye(len(half.change))
        both = np.concatenate([np.einsum("ab,bck->ack", whole, half.noise), half.noise], axis=2)
        # By Cayley and Hamilton, the entries of exp(As) span no more than `size` functions of s.
        entries = np.nan_to_num(both.reshape(size * size, 2 * size))
        scaled = entries / np.maximum(np.abs(entries).max(axis=1, keepdims=True), 1e-300)
        joining = np.linalg.svd(scaled, full_matrices=False)[2][:size]
        integral = half.integral + whole @ half.integral
        return _Flow(
            half.change @ half.change + 2 * half.change, integral, both @ joining.T, joining
        )

    def joined(self, h: float, first: Array, second: Array) -> Array:
        size = len(self._linear)
        halves = np.concatenate([first.reshape(size, -1), second.reshape(size, -1)])
        return (self._flow(h).joining @ halves).reshape(first.shape)

    def advance(self, t: float, h: float, state: Array, normals: Array, marks: Marks) -> Array:
        flow, following = self._flow(h), state.copy()
        by_driver = normals.reshape(len(state), -1, state.shape[1]).swapaxes(0, 1)
        correlated = self._draw.from_normals(1.0, [by_driver])
        for term, value in zip(self._euler.terms, self._values(np.float64(t), *state), strict=True):
            (letter,) = term.word
            if letter == TIME:
                following += flow.integral[:, term.row, None] * value
            else:
                following += flow.noise[:, term.row] @ correlated[letter - 1] * value
        return following
