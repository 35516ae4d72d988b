"""Exact gradients by the complex step (Squire and Trapp, 1998).

A value f + i h df, for a tiny h, carries its derivative through any analytic arithmetic with no
rounding from differences. The model's expressions are differentiated symbolically to start it off.
An array that carries gradients has one more axis in front, for the parameters.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.symbolic.calculus import derivative
from stochexp_cli.symbolic.expr import Expr

_STEP = 1e-40


class Functions:
    """Expressions in some inputs, each a number or a flat array, and in the parameters."""

    def __init__(
        self, exprs: Iterable[Expr], inputs: Sequence[str], parameters: Sequence[str]
    ) -> None:
        self._exprs, self._count = list(dict.fromkeys(exprs)), len(parameters)
        slopes = {
            (place, index): slope
            for place, expr in enumerate(self._exprs)
            for index, name in enumerate(parameters)
            if (slope := derivative(expr, name))
        }
        self._places, names = list(slopes), [*inputs, *parameters]
        self._plain = Numeric(self._exprs, names)
        self._with_slopes = Numeric([*self._exprs, *slopes.values()], names)

    def __call__(self, inputs: Sequence[Any], point: Array, gradient: bool) -> dict[Expr, Any]:
        if not gradient:
            return dict(zip(self._exprs, self._plain(*inputs, *point), strict=True))
        values = self._with_slopes(*inputs, *point)
        for (place, index), slope in zip(self._places, values[len(self._exprs) :], strict=True):
            if not np.iscomplexobj(values[place]):
                values[place] = np.zeros((self._count, 1), complex) + values[place]
            values[place].imag[index] = _STEP * slope
        return dict(zip(self._exprs, values, strict=False))


def separated(value: Any, count: int, size: int) -> tuple[Array, Array]:
    """The values, and their gradients by parameter."""
    whole = np.broadcast_to(value, (count, size))
    return whole[0].real, whole.imag / _STEP


def logarithm(value: Any) -> Any:
    """nan unless positive, where a complex logarithm would carry on."""
    real = np.real(value)
    return np.log(real) + 1j * (value.imag / real) if np.iscomplexobj(value) else np.log(real)


def whitened(
    covariance: Sequence[Sequence[Any]], errors: Sequence[Any]
) -> tuple[list[Any], list[Any]]:
    """The variance and the error of each state, given those before it: Cholesky's method."""
    rest, errors, variances = [list(row) for row in covariance], list(errors), []
    for k, row in enumerate(rest):
        # What is left after so much cancellation is rounding.
        variances.append(
            np.where(np.real(row[k]) > 1e-11 * np.real(covariance[k][k]), row[k], np.nan)
        )
        for i in range(k + 1, len(rest)):
            share = row[i] / variances[k]
            errors[i] = errors[i] - share * errors[k]
            for j in range(i, len(rest)):
                rest[i][j] = rest[i][j] - share * row[j]
    return variances, errors


def normal_log_density(covariance: Sequence[Sequence[Any]], errors: Sequence[Any]) -> Any:
    pairs = zip(*whitened(covariance, errors), strict=True)
    return sum(logarithm(2 * np.pi * v) + e * e / v for v, e in pairs) / -2
