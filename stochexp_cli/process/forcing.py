"""How the coefficients change with t. A solver that chooses its own steps can miss a pulse."""

from dataclasses import dataclass
from functools import lru_cache
from math import inf

import numpy as np

from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.numeric.roots import turns_and_roots
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.calculus import split
from stochexp_cli.symbolic.conditions import indicators_in
from stochexp_cli.symbolic.expr import Expr
from stochexp_cli.symbolic.singularities import divisors, nested, radicands

_LOOKS = 200_000
# A change that takes up less than this share of the time is a pulse.
_BRIEF = 0.02
# Times within this share of each other are the same but for rounding.
SAME_TIME = 1e-12
# A time times this is the same time, but on the branch that held before a switch there.
JUST_BEFORE = 1 - SAME_TIME / 10


@dataclass(frozen=True)
class Forcing:
    # No coefficient crosses its range in less time than this, but for at a switch.
    longest_step: float
    has_pulse: bool
    # When a branch of max, min, sign or if changes.
    switches: Array
    # Some times, and by each how often a coefficient has crossed its range or changed e-fold.
    times: Array
    changes: Array


def _zeros_in_time(exprs: list[Expr], until: float) -> tuple[Array, Array]:
    """After the start, where those that hold only t touch 0, and where they change sign."""
    times = np.linspace(0, until * (1 + 1e-3), _LOOKS // 10)[1:]
    times = np.concatenate([times[0] * 2.0 ** np.arange(-40, 0), times])
    touches, crossings = [np.zeros(0)], [np.zeros(0)]
    for expr in (expr for expr in exprs if expr.symbols() == {TIME_NAME}):
        numeric = Numeric([expr], [TIME_NAME])
        with np.errstate(all="ignore"):
            turns, roots = turns_and_roots(lambda t, f=numeric: f(t)[0], times)  # type: ignore[misc]
            at, beside = (np.abs(numeric(points)[0]) for points in (turns, turns * (1 + 1e-4)))
            touches.append(turns[at <= 1e-6 * beside])
        crossings.append(roots)
    return np.concatenate(touches), np.concatenate(crossings)


@lru_cache(4)
def end_of_time(process: Process, until: float) -> tuple[float, bool]:
    """When a coefficient stops being defined whatever the state, and whether at a pole."""
    inner = nested(process.coefficients)
    pole = np.concatenate(_zeros_in_time(divisors(inner), until)).min(initial=inf)
    root = _zeros_in_time(radicands(inner), until)[1].min(initial=inf)
    return float(min(pole, root)), bool(pole <= root * (1 + SAME_TIME))


@lru_cache(16)
def forcing(process: Process, until: float) -> Forcing:
    states = process.states
    timed = [expr for expr in process.coefficients if TIME_NAME in expr.symbols()]
    if not timed or not until or any(value.symbols() for value in process.start.values()):
        return Forcing(inf, False, np.zeros(0), np.array([0, until]), np.zeros(2))
    switches = _zeros_in_time([base.args[0] for base in indicators_in(timed)], until)[1]
    switches = np.sort(switches[switches < until * (1 - SAME_TIME)])
    switches = switches[np.diff(switches, prepend=0) > SAME_TIME * switches]
    # A factor that multiplies a state is hidden where that state starts at 0.
    factors = (c for expr in timed for c in split(expr, states).values() if c.symbols())
    function = Numeric(list(dict.fromkeys([*timed, *factors])), [*states, TIME_NAME])
    start = (np.float64(to_float(process.start[name])) for name in states)
    times = (np.arange(_LOOKS) + 0.5) * until / _LOOKS
    is_smooth = np.diff(np.searchsorted(switches, times)) == 0
    step, has_pulse, most = inf, False, np.zeros(_LOOKS - 1)
    for values in function(*start, times):
        values = np.where(np.isfinite(values), values, np.nan) + 0 * times
        if (changes := np.nan_to_num(np.abs(np.diff(values))) * is_smooth).any():
            span = np.nanmax(values) - np.nanmin(values)
            step = min(step, float(span / changes.max()) * until / _LOOKS / 2)
            has_pulse |= bool(np.mean(changes > changes.max() / 10) < _BRIEF)
            size = np.abs(values[1:]) + np.nanmean(np.abs(values))
            most = np.fmax(most, changes / np.minimum(size, span))
    return Forcing(step, has_pulse, switches, times, np.append(0, np.cumsum(most)))
