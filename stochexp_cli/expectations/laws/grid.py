"""The backward equation on a box in one or two dimensions, by finite differences.

E f(Y_t) is u(t, Y_0), where du/dt = A u and u(0) = f. The transposed equation is solved instead. It
gives one set of weights for each time, which serves every f. See van den Eshof and Hochbruck (2006)
for the exponential of a large matrix.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache, reduce
from importlib import import_module
from math import inf
from typing import Any

import numpy as np

from stochexp_cli.expectations.laws.grid_axis import Axis
from stochexp_cli.expectations.laws.quadrature import inner_parts
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.numeric.threads import one_thread
from stochexp_cli.process.numerical import StateFunctions
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.expr import Expr
from stochexp_cli.symbolic.singularities import kinks

_LARGEST_DENSE = 200
_KRYLOV_SIZES = (18, 24, 32, 45, 60, 80, 105, 135, 170, 210, 260)
# What is left after a change this small is far smaller, for a smooth quantity.
_KRYLOV_CHANGE = 1e-9
# The weights are judged by so many waves along each axis.
_WAVES = 12
# By the number of states in it, the points to a cell at which a quantity is sampled for its kinks.
_OVERSAMPLING = {0: 1, 1: 512, 2: 12}
# A coefficient may differ by this share from its averages. A kink does, and a jump not.
_ALIASED = 0.02
# So many cells from a kink, a stencil of the coarser grids still feels it.
_NEAR = 10
# A change of 4% in a normal law's width moves its distribution function by this much.
_BLURRED = 0.01


def _factored(matrix: Any) -> Any:
    from scipy.sparse.linalg import splu

    # The pattern is symmetric and the diagonal strong, so rows need seldom be swapped.
    try:
        return splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=1e-3)
    except RuntimeError as error:
        raise FloatingPointError(str(error)) from None


class Grid:
    def __init__(self, process: Process, axes: dict[str, Axis]) -> None:
        self._process, self._axes = process, axes
        self._shape = [axis.count for axis in axes.values()]
        self._mesh = [
            m.ravel() for m in np.meshgrid(*(a.points for a in axes.values()), indexing="ij")
        ]
        self.size = len(self._mesh[0])
        self._terms = {by: c for by, c in process.generator_terms.items() if by != (TIME_NAME,)}
        found = StateFunctions(process, self._terms)(0, self._mesh)
        self._coefficients = {by: values + 0 * self._mesh[0] for by, values in found.items()}

    def _generator(self) -> Any:
        from scipy.sparse import diags_array, eye_array, kron

        def term(weight: Array, factors: dict[str, Any]) -> Any:
            if not np.isfinite(weight).all():
                raise FloatingPointError("the box reaches where the model is undefined")
            each = (factors.get(name, eye_array(axis.count)) for name, axis in self._axes.items())
            return diags_array(weight) @ reduce(lambda a, b: kron(a, b, format="csr"), each)

        terms = []
        for (name, *other), weight in self._coefficients.items():
            axis = self._axes[name]
            if not other:
                terms += [
                    term(weight, {name: axis.first}),
                    term(np.abs(weight), {name: axis.damping}),
                ]
            elif other != [name]:
                terms.append(term(weight, {n: self._axes[n].first for n in (name, *other)}))
            elif weight.min() < -1e-9 * weight.max():
                raise FloatingPointError("the box reaches where a variance is negative")
            else:
                terms.append(term(weight, {name: axis.second}))
        return sum(terms[1:], terms[0])

    def resolves_the_model(self) -> bool:
        """If not, grids can agree on the value for a model without its bump or its waves."""
        for by, exact in self._coefficients.items():
            smooth = self.values(self._terms[by], 0)
            if not np.abs(smooth - exact).max() <= _ALIASED * np.abs(smooth).max():
                return False
        return True

    def resolves(
        self, observable: Expr, time: float, sample: Sequence[Array], weights: Array
    ) -> bool:
        """Not if it changes abruptly, and the cells or the iteration have blurred the law there.

        Every grid then gives about the same wrong share of the law to each side.
        """
        beside, gap = [], (weights[0] - weights[1]).reshape(self._shape)
        for row, axis in enumerate(self._axes.values()):
            width = np.interp(sample[row], axis.points, np.gradient(axis.points))
            beside.append([x + width * (place == row) for place, x in enumerate(sample)])
            gap = gap.cumsum(axis=row)
        bends = kinks([observable])
        for part in dict.fromkeys([*bends, *inner_parts(observable)]):
            numeric = Numeric([part], [*self._axes, TIME_NAME])
            here, *there = (numeric(*x, np.float64(time))[0] + 0 * x[0] for x in (sample, *beside))
            change = np.nanmedian(sum(np.abs(values - here) for values in there))
            is_narrow = np.nanstd(here) < change and abs(np.nanmedian(here)) < _NEAR * change
            # The argument of a smooth function is a pure number.
            if (part in bends or change > 1) and (is_narrow or np.abs(gap).max() > _BLURRED):
                return False
        return True

    def _smooth_part(self, weights: Array) -> Array:
        """By time, the means of long waves, of which the longest count most."""
        means, waves = weights.reshape(len(weights), *self._shape), np.arange(_WAVES)
        for count in self._shape:
            modes = np.cos(np.pi * np.outer((np.arange(count) + 0.5) / count, waves))
            means = np.tensordot(means, modes / (1 + waves) ** 4, (1, 0))
        return means

    def weights(self, times: Sequence[float]) -> list[Array]:
        """At finite times, or else in the long run alone. Each has two rows: the weights, and a
        rougher version that shows what the iteration leaves.
        """
        rows = (axis.weights_at(to_float(self._process.start[n])) for n, axis in self._axes.items())
        start = np.asarray(reduce(lambda left, right: np.outer(left, right).ravel(), rows))
        matrix = self._generator().T
        import_module("scipy.sparse.linalg")  # it has a BLAS of its own
        with one_thread():
            if times[-1] == inf:
                return [np.array([_at_rest(matrix, start)] * 2)]
            if len(start) <= _LARGEST_DENSE:
                return [np.array([row] * 2) for row in _dense(matrix.toarray(), start, times)]
            return list(self._krylov(matrix, start, times))

    def values(self, observable: Expr, time: float) -> Array:
        """Its averages about each point, which unlike its values there are accurate at a kink."""
        used = observable.symbols() & self._axes.keys()
        lines = {name: self._axes[name].averaging(_OVERSAMPLING[len(used)]) for name in used}
        points = np.meshgrid(
            *(lines[n][0] if n in used else [0.0] for n in self._axes), indexing="ij", sparse=True
        )
        (values,) = Numeric([observable], [*self._axes, TIME_NAME], clamp=True)(
            *points, np.float64(time)
        )
        values = values + np.zeros(np.broadcast_shapes(*(line.shape for line in points)))
        for place, name in enumerate(self._axes):
            if name in used:
                values = np.moveaxis(lines[name][1] @ np.moveaxis(values, place, 0), 0, place)
        return np.broadcast_to(values, self._shape).ravel()

    def _krylov(self, matrix: Any, start: Array, times: Sequence[float]) -> Array:
        """Arnoldi's method on (1 - shift A)^-1, which stiffness does not slow."""
        from scipy.sparse import eye_array

        shift, norm = np.sqrt(times[0] * times[-1]) / 20, np.linalg.norm(start)
        factors = _factored(eye_array(len(start)) - shift * matrix)
        basis, small = (
            np.zeros((_KRYLOV_SIZES[-1] + 1, len(start))),
            np.zeros((_KRYLOV_SIZES[-1] + 1,) * 2),
        )
        basis[0], done, results = start / norm, 0, list[Array]()
        for size in _KRYLOV_SIZES:
            for k in range(done, size):
                vector = factors.solve(basis[k])
                for _ in range(2):
                    overlaps = basis[: k + 1] @ vector
                    vector -= overlaps @ basis[: k + 1]
                    small[: k + 1, k] += overlaps
                small[k + 1, k] = np.linalg.norm(vector)
                basis[k + 1] = vector / small[k + 1, k]
            done = size
            reduced = (np.eye(size) - np.linalg.inv(small[:size, :size])) / shift
            results.append(
                np.array(list(_dense(reduced, norm * np.eye(size)[0], times))) @ basis[:size]
            )
            if done > _KRYLOV_SIZES[0] and (
                np.abs(self._smooth_part(results[-1] - results[-2])).max() < _KRYLOV_CHANGE
            ):
                break
        return np.stack([results[-1], results[-2]], axis=1)


def _at_rest(matrix: Any, start: Array) -> Array:
    """The weights that the equation leaves alone, by inverse iteration."""
    from scipy.sparse import eye_array

    factors = _factored(
        eye_array(len(start)) * 1e-14 * np.median(np.abs(matrix.diagonal())) - matrix
    )
    # The start is forgotten if these, whose paths begin everywhere, end with the same weights.
    weights = np.stack([start, np.full_like(start, 1 / len(start))], axis=1)
    for _ in range(3):
        weights = factors.solve(weights)
        weights /= weights.sum(axis=0)
    if not np.abs(weights[:, 0] - weights[:, 1]).sum() < 1e-9:
        raise FloatingPointError("paths pass between wells too seldom")
    return np.asarray(weights[:, 0])


def _dense(matrix: Array, weights: Array, times: Sequence[float]) -> Iterator[Array]:
    from scipy.linalg import expm

    flow = lru_cache(2)(lambda step: expm(matrix * step))
    for step in np.diff([0, *times]):
        weights = flow(float(f"{step:.14g}")) @ weights
        yield weights
