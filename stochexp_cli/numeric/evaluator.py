"""Expressions as functions of numpy arrays, with each shared part computed once."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from operator import add, mul, sub, truediv
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stochexp_cli.errors import InputError
from stochexp_cli.numeric.straight_line import Step, StraightLine, Term, numpy_name
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.expr import Expr, Kind, of_atom
from stochexp_cli.symbolic.printing import show

Array: TypeAlias = NDArray[np.float64]


def _clamped(base: Any) -> Any:
    return np.maximum(base, 0.0)


def _away(radius: float, value: Any) -> Any:
    return np.where(np.abs(value) < radius, radius, value)[()]


def _near(radius: float, series: tuple[float, ...], argument: Any, far: Any) -> Any:
    close = np.abs(argument) < radius
    if not close.any():
        return far
    values = np.array(far)
    values[close] = np.polyval(series[::-1], np.asarray(argument)[close])
    return values[()]


def _guarded(relation: str, argument: Any, value: Any) -> Any:
    holds = np.real(argument) > 0 if relation == ">" else np.real(argument) >= 0
    is_undefined = np.isnan(argument) & (value != 0)
    return np.where(holds, value, np.where(is_undefined, np.nan, 0.0))[()]


class Numeric:
    """Called with one number or array for each of `names`; gives one for each of `exprs`.

    If `clamp`, the base of a root counts as 0 where it is negative: a step or a grid can overshoot
    a boundary that the solution never crosses. Otherwise the value there is nan.
    """

    def __init__(self, exprs: Sequence[Expr], names: Sequence[str], clamp: bool = False) -> None:
        self._clamp, self._inputs = clamp, len(names)
        self._slots: dict[Hashable, int] = {name: slot for slot, name in enumerate(names)}
        self._initial: list[Any] = [None] * len(names)
        self._steps: list[tuple[int, Callable[..., Any], tuple[int, ...]]] = []
        line = StraightLine()
        results = [line.value(expr) for expr in exprs]
        slots: list[int] = []
        for step in line.steps:
            slots.append(self._translated(step, slots))
        self._results = [slots[result] for result in results]
        last_use = {slot: step for step, (*_, used) in enumerate(self._steps) for slot in used}
        self._freed: list[list[int]] = [[] for _ in self._steps]
        for slot in last_use.keys() - set(self._results):
            self._freed[last_use[slot]].append(slot)
        del self._slots

    def __call__(self, *inputs: Any) -> list[Any]:
        values = [*inputs, *self._initial[self._inputs :]]
        value_in = values.__getitem__
        for (slot, function, used), freed in zip(self._steps, self._freed, strict=True):
            values[slot] = function(*map(value_in, used))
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

    def _sum(self, terms: Sequence[Term], slots: Sequence[int]) -> int:
        result = None
        for constant, step in terms:
            scalar, combine = to_float(constant), add
            if scalar == -1 and result is not None:
                scalar, combine = 1, sub
            term = self._constant(scalar)
            if step is not None:
                term = slots[step] if scalar == 1 else self._apply(mul, term, slots[step])
            result = term if result is None else self._apply(combine, result, term)
        return self._constant(0.0) if result is None else result

    def _translated(self, step: Step, slots: Sequence[int]) -> int:
        name, used, detail = step.operation, [slots[i] for i in step.operands], step.detail
        if name == "input":
            if detail.kind is Kind.GENERIC:
                raise InputError(f"{show(of_atom(detail))} needs a formula. Give one with --set.")
            return self._slots[detail.name]
        if name == "numeral":
            return self._constant(float(detail))
        if name == "sum":
            return self._sum(detail, slots)
        if name == "times":
            return self._apply(mul, *used)
        if name == "inverse":
            return self._apply(truediv, self._constant(1.0), *used)
        if name == "away":
            return self._apply(partial(_away, detail), *used)
        if name == "guard":
            return self._apply(partial(_guarded, detail), *used)
        if name == "near":
            return self._apply(partial(_near, detail.radius, detail.near), *used)
        if self._clamp and name in ("sqrt", "root"):
            used[0] = self._apply(_clamped, used[0])
        return self._apply(getattr(np, numpy_name("pow" if name == "root" else name)), *used)
