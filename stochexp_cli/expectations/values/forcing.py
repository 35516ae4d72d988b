"""How fast the coefficients change with t. A solver that chooses its steps can miss a pulse."""

from dataclasses import dataclass
from math import inf

import numpy as np

from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Numeric
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.calculus import split

_LOOKS = 200_000
# A change that takes up less than this share of the time is a pulse.
_BRIEF = 0.02


@dataclass(frozen=True)
class Forcing:
    # No coefficient crosses its range in less time than this.
    longest_step: float
    has_pulse: bool


def forcing(process: Process, until: float) -> Forcing:
    states = process.states
    timed = [expr for expr in process.coefficients if TIME_NAME in expr.symbols()]
    if not timed or not until or any(value.symbols() for value in process.start.values()):
        return Forcing(inf, False)
    # A factor that multiplies a state is hidden where that state starts at 0.
    factors = (c for expr in timed for c in split(expr, states).values() if c.symbols())
    function = Numeric(list({*timed, *factors}), [*states, TIME_NAME])
    start = (np.float64(to_float(process.start[name])) for name in states)
    step, has_pulse = inf, False
    for values in function(*start, (np.arange(_LOOKS) + 0.5) * until / _LOOKS):
        finite = np.extract(np.isfinite(values), values)
        if (changes := np.abs(np.diff(finite))).any():
            step = min(step, float(np.ptp(finite) / changes.max()) * until / _LOOKS / 2)
            has_pulse |= bool(np.mean(changes > changes.max() / 10) < _BRIEF)
    return Forcing(step, has_pulse)
