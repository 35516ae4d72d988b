"""Expressions as functions of numpy arrays, with each shared part computed once."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from stochexp_cli.errors import InputError
from stochexp_cli.numeric.program import Array, Program
from stochexp_cli.numeric.straight_line import Step, StraightLine, Term, numpy_name
from stochexp_cli.numeric.tracing import rarely
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.expr import Expr, Kind, of_atom
from stochexp_cli.symbolic.printing import show

__all__ = ["Array", "Numeric", "values_of"]


def _near(radius: float, series: tuple[float, ...], argument: Any, far: Any) -> Any:
    close = reduce(lambda rest, term: rest * argument + term, reversed(series))
    return rarely(abs(argument) < radius, [close], [far])[0]


def _guarded(relation: str, argument: Any, value: Any) -> Any:
    holds = np.real(argument) > 0 if relation == ">" else np.real(argument) >= 0
    is_undefined = np.isnan(argument) & (value != 0)
    return np.where(holds, value, np.where(is_undefined, np.nan, 0.0))


def _sum(terms: Sequence[Term], values: Sequence[Any]) -> Any:
    result: Any = np.float64(0)
    for at, (constant, step) in enumerate(terms):
        scalar = np.float64(to_float(constant))
        if step is None:
            result = result + scalar
        elif scalar == -1 and at:
            result = result - values[step]
        else:
            result = result + values[step] * scalar if at else values[step] * scalar
    return result


def _value(step: Step, values: Sequence[Any], inputs: Mapping[str, Any], clamp: bool) -> Any:
    name, used, detail = step.operation, [values[i] for i in step.operands], step.detail
    if name == "input":
        if detail.kind is Kind.GENERIC:
            raise InputError(f"{show(of_atom(detail))} needs a formula. Give one with --set.")
        return inputs[detail.name]
    if name == "numeral":
        return np.float64(detail)
    if name == "sum":
        return _sum(detail, values)
    if name == "times":
        return used[0] * used[1]
    if name == "inverse":
        return np.divide(1.0, used[0])
    if name == "away":
        return np.where(abs(used[0]) < detail, detail, used[0])
    if name == "guard":
        return _guarded(detail, *used)
    if name == "near":
        return _near(detail.radius, detail.near, *used)
    if clamp and name in ("sqrt", "root"):
        used[0] = np.maximum(used[0], 0.0)
    return getattr(np, numpy_name("pow" if name == "root" else name))(*used)


def values_of(exprs: Sequence[Expr], inputs: Mapping[str, Any], clamp: bool = False) -> list[Any]:
    """For use inside a traced function. `clamp` is as for `Numeric`."""
    line = StraightLine()
    results = [line.value(expr) for expr in exprs]
    values: list[Any] = []
    for step in line.steps:
        values.append(_value(step, values, inputs, clamp))
    return [values[result] for result in results]


class Numeric(Program):
    """Called with one number or array for each of `names`; gives one for each of `exprs`.

    If `clamp`, the base of a root counts as 0 where it is negative: a step or a grid can overshoot
    a boundary that the solution never crosses. Otherwise the value there is nan.
    """

    def __init__(self, exprs: Sequence[Expr], names: Sequence[str], clamp: bool = False) -> None:
        def function(*inputs: Any) -> list[Any]:
            return values_of(exprs, dict(zip(names, inputs, strict=True)), clamp)

        super().__init__(function, len(names))
