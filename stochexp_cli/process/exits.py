"""The ways in which paths can leave the model's domain, and what must then be said of a mean.

Where the behaviour at an end depends on other states or on t, those are drawn over their own
intervals, in search of a point at which the drift leads out. A search proves nothing by failing.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from math import inf
from random import Random

from flint import arb

from stochexp_cli.model.scope import HORIZON
from stochexp_cli.process.boundaries import Behaviour, Boundary
from stochexp_cli.process.domain import domain_of
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.balls import to_ball
from stochexp_cli.symbolic.expr import Expr, symbols_in
from stochexp_cli.symbolic.generic import is_function
from stochexp_cli.symbolic.precision import working_precision
from stochexp_cli.symbolic.printing import show
from stochexp_cli.symbolic.singularities import nested, radicands

# A region that a quarter of the draws would meet is missed once in 10,000 searches.
_DRAWS = 32
# An exit must show at each of so many draws of the open parameters, or their values decide.
_PARAMETER_DRAWS = 8
# With no end in the way, a state is moved by up to 2 to this power, whatever its unit.
_FURTHEST = 60
_BITS = 4 * _FURTHEST

_UNTIL_THEN = "This result holds only while no path has got there."

_Values = dict[str, arb]


@dataclass(frozen=True)
class Exit:
    caveat: str
    # If not, it may be too far off to matter, and a method's error is still of use.
    voids_error: bool


def _drawn_parameters(process: Process, random: Random) -> _Values:
    names = symbols_in([*process.fields, *process.coefficients, *process.start.values()])
    return {name: arb(2 ** random.uniform(-3, 1)) for name in sorted(names - process.drift.keys())}


def _drawn_state(process: Process, name: str, parameters: _Values, random: Random) -> arb:
    """Anywhere from the start to an end, and often near each."""
    start, drift = to_ball(process.start[name], parameters), process.drift[name]
    side = random.choice((-1, 1))
    if not process.variance(name) and drift.symbols() <= {name, *parameters}:  # it moves one way
        rate = to_ball(drift, parameters | {name: start})
        side = (rate > 0) - (rate < 0)
    ahead = [
        abs(distance)
        for interval in domain_of(process).intervals(name)
        for end in interval
        if end.inward == -side
        and not (distance := side * (to_ball(end.location, parameters) - start)) < 0
    ]
    if not ahead:
        return start + side * arb(2 ** random.uniform(-_FURTHEST / 3, _FURTHEST))
    return start + side * min(ahead, key=arb.mid) / (1 + 2 ** random.uniform(-10, 10))


def _search(process: Process, end: Boundary, until: float, random: Random) -> set[bool]:
    """Whether paths leave, at each of some points, for one draw of the parameters."""
    parameters = _drawn_parameters(process, random)
    used = symbols_in([process.drift[end.state], process.variance(end.state)]) - {end.state}
    moving = sorted(used & process.drift.keys())
    start = parameters | {name: to_ball(x, parameters) for name, x in process.start.items()}
    found = set()
    for draw in range(_DRAWS if moving else 1):
        values = start | {name: _drawn_state(process, name, parameters, random) for name in moving}
        if HORIZON in moving and until < inf:
            values[HORIZON] = start[HORIZON] + until * (draw + 1) / _DRAWS
        if (leaves := domain_of(process).leaves_at(end, values)) is not None:
            found.add(leaves)
    return found


def _exit_at(process: Process, end: Boundary, until: float) -> Exit | None:
    name, is_always = end.state, end.behaviour is Behaviour.UNDEFINED
    if end.behaviour is Behaviour.UNDETERMINED:
        random, is_always = Random(0), True
        is_open = bool(_drawn_parameters(process, random))
        for _ in range(_PARAMETER_DRAWS if is_open else 1):
            if True not in (found := _search(process, end, until, random)):
                return None
            is_always &= False not in found
    elif not is_always:
        return None
    if not end.noise_vanishes:
        cause = f"Paths can take {name} to {end.label}, where the model stops being defined."
        return Exit(f"{cause} {_UNTIL_THEN}", False)
    verb = "carries" if is_always else "may carry"
    part = "its noise" if process.diffusion[name] else "the model"
    cause = f"The drift {verb} {name} past {end.label}, where {part} is undefined."
    return Exit(f"{cause} {_UNTIL_THEN}", is_always and bool(process.variance(name)))


def _negative_at_start(process: Process) -> Iterator[Expr]:
    start = {name: to_ball(x) for name, x in process.start.items() if not x.symbols()}
    for radicand in radicands(nested(process.fields)):
        if radicand.symbols() <= start.keys() and to_ball(radicand, start) < 0:
            yield radicand


@lru_cache(16)
def exits(process: Process, until: float = inf) -> tuple[Exit, ...]:
    """Those that are found, by the time `until`."""
    has_functions = any(map(is_function, symbols_in(process.fields)))
    with working_precision(_BITS):
        if (radicand := next(_negative_at_start(process), None)) is not None:
            cause = f"The model is undefined at its start, where {show(radicand)} is negative."
            return (Exit(f"{cause} This result is only formal.", True),)
        found = (
            _exit_at(process, end, until)
            for end in domain_of(process).singular_boundaries
            if not has_functions or end.behaviour is Behaviour.UNDEFINED
        )
        return tuple(dict.fromkeys(filter(None, found)))


def exit_caveats(process: Process) -> list[str]:
    return [found.caveat for found in exits(process)]
