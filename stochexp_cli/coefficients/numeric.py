"""Expressions as functions of numpy arrays, with each shared part computed once."""

from collections.abc import Callable, Hashable, Sequence
from operator import add, mul, truediv
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stochexp_cli.coefficients.balls import to_float
from stochexp_cli.coefficients.expr import EULER, Atom, Expr, Kind, Monomial, number, product
from stochexp_cli.coefficients.powers import combined

Array: TypeAlias = NDArray[np.float64]

# Up to here, multiplying is far faster than numpy's general power.
_MULTIPLIED_OUT = 64


def _clamped(base: Any) -> Any:
    return np.maximum(base, 0.0)


class Numeric:
    """Called with one number or array for each of `names`; gives one for each of `exprs`.

    If `clamp`, the base of a root counts as 0 where it is negative: a step or a grid can overshoot
    an edge that the solution never crosses. Otherwise the value there is nan.
    """

    def __init__(self, exprs: Sequence[Expr], names: Sequence[str], clamp: bool = False) -> None:
        self._clamp, self._inputs = clamp, len(names)
        self._slots: dict[Hashable, int] = {name: slot for slot, name in enumerate(names)}
        self._initial: list[Any] = [None] * len(names)
        self._steps: list[tuple[int, Callable[..., Any], tuple[int, ...]]] = []
        self._results = [self._sum(expr) for expr in exprs]
        last_use = {slot: step for step, (*_, used) in enumerate(self._steps) for slot in used}
        self._freed: list[list[int]] = [[] for _ in self._steps]
        for slot in last_use.keys() - set(self._results):
            self._freed[last_use[slot]].append(slot)
        del self._slots  # it holds atoms, which do not pickle

    def __call__(self, *inputs: Any) -> list[Any]:
        values = [*inputs, *self._initial[self._inputs :]]
        for (slot, function, used), freed in zip(self._steps, self._freed, strict=True):
            values[slot] = function(*(values[i] for i in used))
            for i in freed:
                values[i] = None
        return [values[slot] for slot in self._results]

    def _slot(self, key: Hashable, value: Any = None) -> int:
        if key not in self._slots:
            self._slots[key] = len(self._initial)
            self._initial.append(value)
        return self._slots[key]

    def _constant(self, value: float) -> int:
        return self._slot(value, np.float64(value))

    def _apply(self, function: Callable[..., Any], *used: int) -> int:
        if (function, used) not in self._slots:
            self._steps.append((self._slot((function, used)), function, used))
        return self._slots[function, used]

    def _sum(self, expr: Expr) -> int:
        scalars: dict[Monomial, Expr] = {}
        for monomial, scalar in expr.terms.items():
            varying = tuple(factor for factor in monomial if factor[0].symbols)
            constant = product((factor for factor in monomial if not factor[0].symbols), scalar)
            scalars[varying] = scalars.get(varying, number(0)) + constant
        result = None
        for varying, constant in scalars.items():
            term = self._term(varying, to_float(constant))
            result = term if result is None else self._apply(add, result, term)
        return self._constant(0.0) if result is None else result

    def _term(self, monomial: Monomial, scalar: float) -> int:
        result = None
        for base, exponent in combined(monomial).items():
            factor = self._raised(base, exponent)
            result = factor if result is None else self._apply(mul, result, factor)
        if result is None:
            return self._constant(scalar)
        return result if scalar == 1 else self._apply(mul, self._constant(scalar), result)

    def _raised(self, base: Atom, exponent: Expr) -> int:
        if base is EULER:
            return self._apply(np.exp, self._sum(exponent))
        slot, value = self._atom(base), exponent.rational()
        if value is not None and value.q == 1 and abs(value) <= _MULTIPLIED_OUT:
            whole = self._whole_power(slot, abs(int(value)))
            return whole if value > 0 else self._apply(truediv, self._constant(1.0), whole)
        if self._clamp and value is not None and value.q > 1:
            slot = self._apply(_clamped, slot)
        if value is not None and 2 * value == 1:
            return self._apply(np.sqrt, slot)
        return self._apply(np.power, slot, self._sum(exponent))

    def _whole_power(self, slot: int, exponent: int) -> int:
        if exponent == 1:
            return slot
        half = exponent // 2
        return self._apply(
            mul, self._whole_power(slot, exponent - half), self._whole_power(slot, half)
        )

    def _atom(self, base: Atom) -> int:
        if base.kind is Kind.SYMBOL:
            return self._slots[base.name]
        if base.kind is Kind.CONSTANT:
            return self._constant(np.pi)
        inner = self._sum(base.args[0])
        if base.kind is Kind.GROUP:
            return inner
        name = f"arc{base.name[1:]}" if base.name[0] == "a" else base.name
        return self._apply(getattr(np, name), inner)
