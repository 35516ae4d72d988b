"""The backward equation on a box in one or two dimensions, by Chebyshev collocation.

E f(Y_t) is u(t, Y_0), where du/dt = A u and u(0) = f. The transposed equation is solved instead. It
gives one set of weights for each time, which serves every f. See Trefethen (2000) for the grid, and
van den Eshof and Hochbruck (2006) for the exponential of a large matrix.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np

from stochexp_cli.expectations.values.forcing import forcing
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.process.numerical import StateFunctions
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.expr import ZERO, Expr

_LARGEST_DENSE = 200
_DAMPING = 5
_KRYLOV_SIZES = (30, 45, 65, 95, 140, 200)
# An observable is sampled this much more finely than the grid, so that a kink in it does no harm.
_OVERSAMPLING = {1: 256, 2: 16}


@dataclass(frozen=True)
class Axis:
    """x = centre + width sinh(u), with Chebyshev's points in u: dense in the bulk, sparse far
    out.
    """

    low: float
    high: float
    centre: float
    width: float

    def _ends(self) -> tuple[float, float]:
        low, high = np.arcsinh((np.array([self.low, self.high]) - self.centre) / self.width)
        return (low + high) / 2, (high - low) / 2

    def points(self, degree: int) -> Array:
        """From `high` down to `low`."""
        middle, half = self._ends()
        points = self.centre + self.width * np.sinh(middle + half * _nodes(degree))
        points[[0, -1]] = self.high, self.low
        return points

    def derivative(self, degree: int) -> Array:
        nodes, (middle, half) = _nodes(degree), self._ends()
        signs = (-1.0) ** np.arange(degree + 1) * np.r_[2, np.ones(degree - 1), 2]
        matrix = np.outer(signs, 1 / signs) / (nodes[:, None] - nodes + np.eye(degree + 1))
        matrix -= np.diag(matrix.sum(axis=1))
        return np.asarray(matrix / (self.width * half * np.cosh(middle + half * nodes))[:, None])

    def interpolation(self, degree: int, point: float) -> Array:
        middle, half = self._ends()
        node = np.clip((np.arcsinh((point - self.centre) / self.width) - middle) / half, -1, 1)
        vandermonde = np.polynomial.chebyshev.chebvander
        return np.linalg.solve(vandermonde(_nodes(degree), degree).T, vandermonde(node, degree)[0])


def _nodes(degree: int) -> Array:
    return np.sin(np.pi * np.arange(degree, -degree - 1, -2) / (2 * degree))


def _high_modes(degree: int) -> Array:
    """Keeps the last of Chebyshev's modes whole, and none of the first two fifths."""
    vandermonde = np.polynomial.chebyshev.chebvander(_nodes(degree), degree)
    shares = np.clip((np.arange(degree + 1) / degree - 0.4) / 0.6, 0, 1) ** 4
    return np.asarray((vandermonde * shares) @ np.linalg.inv(vandermonde))


class Grid:
    """At an end of the box the state has no noise across it, and keeps only an inward drift.

    That is exact at a boundary of the model, and matters little far out. But it puts a kink in u
    that only noise can smooth. So if `free`, a state without noise has no such end, and its highest
    modes are damped instead. That converges far faster at short times, and is unstable at long
    ones.
    """

    def __init__(self, process: Process, axes: dict[str, Axis], degree: int, free: bool) -> None:
        self._process, self._axes, self._degree = process, axes, degree
        self._free = [name for name in axes if free and not process.variance(name)]
        self._names = [*axes, TIME_NAME]
        self._mesh = [
            m.ravel()
            for m in np.meshgrid(*(a.points(degree) for a in axes.values()), indexing="ij")
        ]
        terms = {by: c for by, c in process.generator_terms.items() if by != (TIME_NAME,)}
        self._coefficients = StateFunctions(process, {(name,): ZERO for name in axes} | terms)
        self._slopes = {name: axis.derivative(degree) for name, axis in axes.items()}

    def _along(self, matrices: dict[str, Array]) -> Array:
        first, *rest = (matrices.get(name, np.eye(self._degree + 1)) for name in self._axes)
        return np.asarray(np.kron(first, rest[0]) if rest else first)

    def _operator(self, *names: str) -> Array:
        return self._along(
            {n: np.linalg.matrix_power(self._slopes[n], names.count(n)) for n in names}
        )

    def generator(self, time: float) -> Array:
        values = {
            by: c + 0 * self._mesh[0] for by, c in self._coefficients(time, self._mesh).items()
        }
        matrix, inside = np.zeros((len(self._mesh[0]),) * 2), {}
        for (name, axis), points in zip(self._axes.items(), self._mesh, strict=True):
            drift = values.pop((name,))
            outward = ((points == axis.low) & (drift < 0)) | ((points == axis.high) & (drift > 0))
            if name in self._free:
                rate = _DAMPING * self._degree * np.abs(drift).max() / (axis.high - axis.low)
                matrix -= rate * self._along({name: _high_modes(self._degree)})
            else:
                drift[outward] = 0
            inside[name] = (points != axis.low) & (points != axis.high)
            matrix += drift[:, None] * self._operator(name)
        for (i, j), entry in values.items():
            if i == j and entry.min() < -1e-9 * entry.max():
                raise FloatingPointError("the box reaches where a variance is negative")
            weight = np.where(inside[i] & inside[j], entry, 0)
            matrix += weight[:, None] * self._operator(i, j)
        if not np.isfinite(matrix).all():
            raise FloatingPointError("the box reaches where the model is undefined")
        return matrix

    def weights(self, times: Sequence[float]) -> list[Array]:
        rows = (
            a.interpolation(self._degree, to_float(self._process.start[n]))
            for n, a in self._axes.items()
        )
        start = np.asarray(reduce(lambda left, right: np.outer(left, right).ravel(), rows))
        if self._process.is_timed:
            return self._stepped(start, times)
        matrix = self.generator(0).T
        return list((_dense if len(start) <= _LARGEST_DENSE else _krylov)(matrix, start, times))

    def _stepped(self, start: Array, times: Sequence[float]) -> list[Array]:
        from scipy.integrate import solve_ivp

        # The tolerance falls with the degree, so that refining shows its error too.
        tolerance = max(1e-11, 1e-6 * (32 / self._degree) ** 7)
        at = lru_cache(4)(lambda time: self.generator(time).T)
        solved = solve_ivp(
            lambda time, weights: at(time) @ weights,
            (0, times[-1]),
            start,
            "Radau",
            times,
            jac=lambda time, _: at(time),
            max_step=forcing(self._process, times[-1]).longest_step,
            rtol=tolerance,
            atol=tolerance / 10,
        )
        if not solved.success:
            raise FloatingPointError(solved.message)
        return list(solved.y.T)

    def values(self, observable: Expr, time: float) -> Array:
        """The observable on the grid, by its Chebyshev series."""
        from scipy.fft import dct

        fine = self._degree * _OVERSAMPLING[len(self._axes)]
        points = np.meshgrid(
            *(a.points(fine) for a in self._axes.values()), indexing="ij", sparse=True
        )
        (values,) = Numeric([observable], self._names, clamp=True)(*points, np.float64(time))
        values = values + np.zeros((1,) * len(self._axes))
        for axis in range(len(self._axes)):
            if values.shape[axis] > 1:
                series = np.take(dct(values, 1, axis=axis), range(self._degree + 1), axis)
                values = dct(series, 1, axis=axis) / (2 * fine)
        return np.broadcast_to(values, (self._degree + 1,) * len(self._axes)).ravel()


def _dense(matrix: Array, weights: Array, times: Sequence[float]) -> Iterator[Array]:
    from scipy.linalg import expm

    flow = lru_cache(2)(lambda step: expm(matrix * step))
    for step in np.diff([0, *times]):
        weights = flow(float(f"{step:.14g}")) @ weights
        yield weights


def _krylov(matrix: Array, start: Array, times: Sequence[float]) -> Iterator[Array]:
    """Arnoldi's method on (1 - shift A)^-1, which stiffness does not slow."""
    from scipy.linalg import lu_factor, lu_solve

    shift, norm = np.sqrt(times[0] * times[-1]) / 15, np.linalg.norm(start)
    matrix *= -shift
    matrix[np.diag_indices_from(matrix)] += 1
    factors = lu_factor(matrix, overwrite_a=True)
    basis, small = (
        np.zeros((_KRYLOV_SIZES[-1] + 1, len(start))),
        np.zeros((_KRYLOV_SIZES[-1] + 1,) * 2),
    )
    basis[0], done, earlier = start / norm, 0, np.inf
    for size in _KRYLOV_SIZES:
        for k in range(done, size):
            vector = lu_solve(factors, basis[k], check_finite=False)
            for _ in range(2):
                overlaps = basis[: k + 1] @ vector
                vector -= overlaps @ basis[: k + 1]
                small[: k + 1, k] += overlaps
            small[k + 1, k] = np.linalg.norm(vector)
            basis[k + 1] = vector / small[k + 1, k]
        done = size
        reduced = (np.eye(size) - np.linalg.inv(small[:size, :size])) / shift
        result = np.array(list(_dense(reduced, norm * np.eye(size)[0], times))) @ basis[:size]
        if np.abs(result - earlier).max() < 1e-11:
            break
        earlier = result
    yield from result
