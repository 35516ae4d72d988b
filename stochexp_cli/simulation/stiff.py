"""Steps that may be far longer than the drift's shortest time scale. Both have weak order 1.

They are the linearly implicit trapezoidal rule (Kloeden and Platen, 1992, chapter 12), and the
exponential Euler scheme with the linear part's noise drawn exactly (Jentzen and Kloeden, 2009).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import frexp, inf, ldexp, sqrt
from operator import add
from typing import Any

import numpy as np

from stochexp_cli.algebra.words import TIME
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.process.numerical import StateFunctions, field_functions, jacobian
from stochexp_cli.simulation.boundaries import State
from stochexp_cli.simulation.schemes import Scheme
from stochexp_cli.simulation.stepping import Move, Stepper, operations
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.calculus import derivative
from stochexp_cli.symbolic.expr import ZERO, Expr, product, symbols_in, total

# A state is fast if the linear part moves it by a tenth within this share of the horizon.
_INSTANT = 1 / 2000
# With a pivot below this the drift grows by a factor of 7 in a step, by the rule's own account.
_LEAST_PIVOT = 0.25


class Trapezoid(Stepper):
    """The linearised trapezoidal rule: (1 - h/2 da/dy) (Y' - Y) = a h + da/dt h^2/2 + b dW.

    It is stable for any stiff drift. But a fast state that is not linear gets the wrong law, and
    the same wrong law at every long step, so this serves only for rough answers.
    """

    def __init__(self, euler: Scheme) -> None:
        super().__init__(euler)
        process = euler.process
        self._law = process.drivers
        self._fields = field_functions(process, range(self._law.count + 1))
        slopes = jacobian(process, TIME)
        self._slopes = StateFunctions(process, slopes)
        drifts = enumerate(map(process.drift.__getitem__, process.states))
        trends = {row: trend for row, b in drifts if (trend := derivative(b, TIME_NAME))}
        self._trends = StateFunctions(process, trends)
        self.normals = self._law.count
        exprs = [*process.fields, *slopes.values(), *trends.values()]
        self.cost = operations(exprs, self.normals) + 4 * len(slopes) * len(process.variables)

    def _move(self, t: Any, h: Any, state: State, normals: Sequence[Any]) -> Move:
        increments = [h, *self._law.increments(h, normals)]
        change: list[Any] = [0.0] * len(state)
        for (row, letter), field in self._fields(t, state).items():
            change[row] += field * increments[letter]
        for row, trend in self._trends(t, state).items():
            change[row] += finite_or_zero(trend) * (h * h / 2)
        matrix: list[dict[int, Any]] = [{row: 1.0} for row in range(len(state))]
        for (row, column), slope in self._slopes(t, state).items():
            slope = finite_or_zero(slope) if self.boundaries else slope
            matrix[row][column] = matrix[row].get(column, 0.0) - slope * (h / 2)
        _solve(matrix, change)
        return Move(self.boundaries.confined(list(map(add, change, state))))


def finite_or_zero(slope: Any) -> Any:
    """A root's slope is infinite at 0."""
    return np.where(abs(slope) < inf, slope, 0.0)


def _solve(matrix: list[dict[int, Any]], right: list[Any]) -> None:
    """Sparse elimination for all paths at once, in place. A stable drift needs no pivoting.

    numpy's `solve` would need a dense matrix for each path, and has no place for the guard below.
    """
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

    def __init__(self, euler: Scheme) -> None:
        super().__init__(euler)
        self._process = process = euler.process
        size = len(process.states)
        self._slopes = jacobian(process, TIME)
        self._linear = np.zeros((size, size))
        for place, slope in self._slopes.items():
            self._linear[place] = _constant_part(slope)
        self._fields = field_functions(process, range(process.drivers.count + 1))
        self._flows: dict[float, _Flow] = {}
        self.normals = size * process.drivers.count
        self.cost = operations(process.fields, self.normals) + 2 * len(self._fields.keys) * size**2

    def fast_rows(self, until: float) -> list[int]:
        """The fast states, if given the others they are linear with additive noise. Else none."""
        moved = np.abs(self._flow(until * _INSTANT).change.diagonal())
        fast = [int(row) for row in np.flatnonzero(~(moved < 0.1))]
        names = {self._process.states[row] for row in fast}
        noises = (field for name in names for field in self._process.diffusion[name].values())
        is_linear = not symbols_in(self._slopes.get((a, b), ZERO) for a in fast for b in fast)
        return (
            fast
            if is_linear and names.isdisjoint(symbols_in(noises)) and not self.boundaries
            else []
        )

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

    @property
    def _program(self) -> Callable[..., list[Any]]:
        """Its matrices depend on the step's length, so it is not traced."""
        return self._results

    def _move(self, t: Any, h: Any, state: State, normals: Sequence[Any]) -> Move:
        flow, following = self._flow(h), np.array(state)
        by_driver = np.reshape(normals, (self.size, -1, following.shape[1])).swapaxes(0, 1)
        correlated = self._process.drivers.increments(1.0, by_driver)
        for (row, letter), field in self._fields(t, state).items():
            if letter == TIME:
                following += flow.integral[:, row, None] * field
            else:
                following += flow.noise[:, row] @ correlated[letter - 1] * field
        return Move(list(following))
