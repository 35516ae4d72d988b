"""States that count only modulo a period, so that the process lives on a circle or a cylinder."""

from collections.abc import Iterable
from math import gcd, lcm, tau

from stochexp_cli.process.domain import domain_of
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.calculus import derivative
from stochexp_cli.symbolic.expr import Expr, Kind
from stochexp_cli.symbolic.powers import reciprocal


def _frequencies(expr: Expr, name: str) -> list[Expr] | None:
    """Those of the waves that the state stands in. None if it also stands outside them."""
    found: list[Expr] = []
    for base in (base for base in set(expr.atoms()) if name in base.symbols):
        is_wave = base.kind is Kind.CALL and base.name in ("sin", "cos", "tan")
        if is_wave and not (slope := derivative(base.args[0], name)).symbols():
            found.append(slope)
            continue
        if base.kind is Kind.SYMBOL:
            return None
        for argument in base.args:
            if (inner := _frequencies(argument, name)) is None:
                return None
            found += inner
    return found


def _period(exprs: list[Expr], name: str) -> float | None:
    found = [_frequencies(expr, name) for expr in exprs]
    if None in found or not (slopes := [slope for own in found for slope in own or ()]):
        return None
    ratios = [(slope * reciprocal(slopes[0])).rational() for slope in slopes]
    exact = [ratio for ratio in ratios if ratio is not None]
    if len(exact) < len(ratios):
        return None
    unit = gcd(*(int(r.p) for r in exact)) / lcm(*(int(r.q) for r in exact))
    return tau / abs(unit * to_float(slopes[0]))


def angles(process: Process, observed: Iterable[Expr]) -> dict[str, float]:
    """The period of each state that has no end, and in which model and quantity are periodic."""
    exprs = [*process.coefficients, *observed]
    periods = ((name, _period(exprs, name)) for name in process.states)
    return {
        name: period
        for name, period in periods
        if period and not any(domain_of(process).interval(name))
    }
