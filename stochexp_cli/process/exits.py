"""The ways in which paths can leave the model's domain, and what must then be said of a mean.

Where the behaviour at an end depends on other states or on t, those are drawn over the values that
they could take, in search of one at which the drift leads out. A search proves nothing by failing.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import inf
from random import Random

from flint import arb

from stochexp_cli import clock
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.process.boundaries import Behaviour, Boundary
from stochexp_cli.process.domain import domain_of
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.balls import to_ball
from stochexp_cli.symbolic.expr import Expr, symbols_in
from stochexp_cli.symbolic.generic import is_function
from stochexp_cli.symbolic.precision import working_precision
from stochexp_cli.symbolic.printing import show
from stochexp_cli.symbolic.singularities import nested, radicands

# A region that one draw in eight would meet is missed once in 5,000 searches.
_DRAWS = 64
# An exit must show at each of so many draws of the open parameters, or their values decide.
_PARAMETER_DRAWS = 8
# With no end in the way, a state is moved by up to 2 to this power, whatever its unit.
_FURTHEST = 60
_BITS = 4 * _FURTHEST

_UNTIL_THEN = "This result holds only while no path has got there."

_Values = dict[str, arb]


@dataclass(frozen=True)
class Exit:
    cause: str
    consequence: str
    # If not, it may be too far off to matter, and a method's error is still of use.
    voids_error: bool

    @property
    def caveat(self) -> str:
        return f"{self.cause} {self.consequence}"


class _Region:
    """Points that the process might reach, for one draw of its open parameters."""

    def __init__(self, process: Process, until: float, seed: int) -> None:
        self._process, self._until, self._random = process, until, Random(seed)
        names = symbols_in([*process.fields, *process.coefficients, *process.start.values()])
        self.parameters = {
            name: arb(2 ** self._random.uniform(-3, 1))
            for name in sorted(names - process.drift.keys())
        }
        self._start = {name: to_ball(x, self.parameters) for name, x in process.start.items()}

    def _distance(self, name: str, side: int) -> arb:
        """Anywhere from the start to an end, and often near each."""
        gaps = (
            side * (to_ball(end.location, self.parameters) - self._start[name])
            for interval in domain_of(self._process).intervals(name)
            for end in interval
            if end.inward == -side
        )
        if ahead := [abs(gap) for gap in gaps if not gap < 0]:
            return min(ahead, key=arb.mid) / (1 + 2 ** self._random.uniform(-10, 10))
        return arb(2 ** self._random.uniform(-_FURTHEST / 3, _FURTHEST))

    @cached_property
    def _points(self) -> list[_Values]:
        process, point, points = self._process, self.parameters | self._start, []
        for draw in range(1, _DRAWS + 1):
            for name, start in self._start.items():
                side = self._random.choice((-1, 1))
                moved = point | {name: start + side * self._distance(name, side)}
                if name == TIME_NAME and self._until < inf:
                    # Even steps for a cycle, and in turn shrinking ones for a brief start.
                    share = 2 ** (-draw / 2) if draw % 2 else draw / _DRAWS
                    point = point | {name: start + self._until * share}
                # With no noise, a state gets only to where its drift still carries it on.
                elif process.variance(name) or side * to_ball(process.drift[name], moved) > 0:
                    point = moved
            points.append(point)
        return points

    def outcomes(self, end: Boundary) -> set[bool | None]:
        """Whether paths leave by this end, at each point where the model is defined."""
        process, name = self._process, end.state
        used = symbols_in([process.drift[name], process.variance(name)]) - {name}
        is_alone = used.isdisjoint(process.variables)
        points = [self.parameters | self._start] if is_alone else self._points
        return {domain_of(process).leaves_at(end, point) for point in points} - {None}


def _exit_at(process: Process, end: Boundary, regions: Sequence[_Region]) -> Exit | None:
    name, is_always = end.state, True
    if end.behaviour is Behaviour.UNDETERMINED and regions:
        for region in regions:
            if True not in (outcomes := region.outcomes(end)):
                return None
            is_always &= False not in outcomes
    elif end.behaviour is not Behaviour.UNDEFINED:
        return None
    if not end.noise_vanishes:
        cause = f"Paths can take {name} to {end.label}, where the model stops being defined."
        return Exit(cause, _UNTIL_THEN, False)
    verb = "carries" if is_always else "may carry"
    part = "its noise" if process.diffusion[name] else "the model"
    cause = f"The drift {verb} {name} past {end.label}, where {part} is undefined."
    return Exit(cause, _UNTIL_THEN, is_always and bool(process.variance(name)))


def _regions(process: Process, until: float) -> list[_Region]:
    """None where a generic function leaves nothing to evaluate."""
    if any(map(is_function, symbols_in([*process.fields, *process.start.values()]))):
        return []
    first = _Region(process, until, 0)
    count = _PARAMETER_DRAWS if first.parameters else 1
    return [first, *(_Region(process, until, seed) for seed in range(1, count))]


def _end_of_time(process: Process, until: float) -> Iterator[Exit]:
    if TIME_NAME in symbols_in(radicands(nested(process.fields))) & process.drift.keys():
        end = domain_of(process).interval(TIME_NAME).upper
        if end and not end.is_defined_beyond and (end.location.symbols() or end.value < until):
            label = end.label if end.location.symbols() else clock.reading(end.value)
            cause = f"The model is undefined after t = {label}."
            yield Exit(cause, "This result holds only until then.", True)


def _negative_at_start(process: Process) -> Iterator[Expr]:
    start = {name: to_ball(x) for name, x in process.start.items() if not x.symbols()}
    for radicand in radicands(nested(process.fields)):
        if radicand.symbols() <= start.keys() and to_ball(radicand, start) < 0:
            yield radicand


@lru_cache(16)
def exits(process: Process, until: float = inf) -> tuple[Exit, ...]:
    """Those that are found, by the time `until`."""
    with working_precision(_BITS):
        if (radicand := next(_negative_at_start(process), None)) is not None:
            cause = f"The model is undefined at its start, where {show(radicand)} is negative."
            return (Exit(cause, "This result is only formal.", True),)
        ends = domain_of(process).singular_boundaries
        regions = _regions(process, until) if ends else []
        found = (_exit_at(process, end, regions) for end in ends)
        return tuple(dict.fromkeys(filter(None, (*found, *_end_of_time(process, until)))))
