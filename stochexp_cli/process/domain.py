"""Where each state may go: the interval about its start, and what happens at the ends.

An end can lie only where the state's noise vanishes, its own coefficients have a pole, some
coefficient stops being real, or a condition stops the state. Each such point is found, and
`boundaries` says whether it is one.
Only ends at a fixed value of one state are found, and not a curve such as x + y = 1.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from random import Random

from flint import arb

from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.process.boundaries import HALVINGS, Behaviour, Boundary, PowerLaw, classify
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.balls import to_ball
from stochexp_cli.symbolic.conditions import indicators_in
from stochexp_cli.symbolic.expr import Expr, symbols_in
from stochexp_cli.symbolic.generic import is_function
from stochexp_cli.symbolic.precision import working_precision
from stochexp_cli.symbolic.singularities import break_points, divisors, nested, radicands
from stochexp_cli.symbolic.zeros import Zero, zeros

# Enough to see a fifth power at the least distance, though it is multiplied out and cancels.
BITS = 5 * HALVINGS[-1] + 96
# The other names take values at their start and at some points far from it. Each is drawn so many
# times at most, until the model is defined there.
_DISTANT_POINTS, _DRAWS = 3, 20
# Coefficients that differ by less than this share are the same but for terms of higher order.
_SAME = 1e-12

_Values = dict[str, arb]


@dataclass(frozen=True)
class Interval:
    """An end is None where none was found."""

    lower: Boundary | None = None
    upper: Boundary | None = None

    def __iter__(self) -> Iterator[Boundary]:
        return (end for end in (self.lower, self.upper) if end is not None)


class Domain:
    """A parameter that has no value is taken to be positive, wherever that matters."""

    def __init__(self, process: Process) -> None:
        self._process = process
        self._radicands = radicands(nested(process.fields))
        self._line = cache(lambda name: _Line(process, name, self._radicands))

    def critical_points(self, name: str) -> list[Zero]:
        """The points that could be ends of this state's interval, in rising order."""
        return self._line(name).points

    def intervals(self, name: str) -> list[Interval]:
        """Those in which the start may lie. There can be several if it is a symbol."""
        return self._line(name).intervals

    def interval(self, name: str) -> Interval:
        """With no ends if there are several."""
        intervals = self.intervals(name)
        return intervals[0] if len(intervals) == 1 else Interval()

    def poles(self, expr: Expr, name: str) -> list[Expr]:
        """The values of this state at which it is infinite. Paths may pass through such a point."""
        return self._line(name).poles(expr)

    def vanishes_at(self, expr: Expr, boundary: Boundary) -> bool:
        return self._line(boundary.state).vanishes_at(expr, boundary)

    @cached_property
    def singular_boundaries(self) -> list[Boundary]:
        """The ends at which some coefficient is not smooth. No path reaches any other."""
        singular = symbols_in([*self._radicands, *divisors(nested(self._process.fields))])
        ends = (
            end
            for name in self._process.states
            if name in singular
            for interval in self._line(name).intervals
            for end in interval
        )
        return [
            end
            for end in ends
            if end.behaviour is not Behaviour.INACCESSIBLE
            or end.has_repelling_pole
            or not end.is_defined_beyond
        ]

    def leaves_at(self, end: Boundary, values: Mapping[str, arb]) -> bool | None:
        """Whether paths leave by this end, where every other name has these values.

        None if the model is not defined there.
        """
        return self._line(end.state).leaves_at(end, dict(values))


@lru_cache(16)
def domain_of(process: Process) -> Domain:
    return Domain(process)


class _Line:
    """One state's axis. Its coefficients are taken as balls, with values for all other names."""

    def __init__(self, process: Process, name: str, all_radicands: Sequence[Expr]) -> None:
        self._process, self._name = process, name
        self._drift = process.drift[name]
        self._variance = process.variance(name)
        self._radicands = [expr for expr in all_radicands if name in expr.symbols()]
        used = symbols_in([self._drift, self._variance, *self._radicands]) | {name}
        self._variables = sorted(used & process.drift.keys())
        starts = symbols_in(process.start[variable] for variable in self._variables)
        self._parameters = sorted(used - process.drift.keys() | starts)
        # The values at which the points are put in order.
        self._base: _Values = {}
        self.points: list[Zero] = []
        self.intervals: list[Interval] = []
        if not any(map(is_function, self._parameters)):
            with working_precision(BITS):
                self._base = self._drawn(Random(0), is_distant=False)
                self.points = self._critical_points()
                self.intervals = list(dict.fromkeys(map(self._interval, self._gaps())))

    def _drawn(self, random: Random, is_distant: bool) -> _Values:
        """Values in general position, so that only what vanishes identically is 0 there."""
        values = {name: arb(2 ** random.uniform(-3, 1)) for name in self._parameters}
        for name in self._variables:
            side = 1 if name == TIME_NAME else random.choice((-1, 1))
            offset = 2 ** (random.uniform(-4, 6) if is_distant else random.uniform(-60, -59))
            values[name] = to_ball(self._process.start[name], values) + side * offset
        return values

    def _critical_points(self) -> list[Zero]:
        own = nested([self._drift, *self._process.diffusion[self._name].values()])
        # With no noise, a state stops where its drift vanishes.
        vanishing = self._variance or self._drift
        others = frozenset(self._process.variables) - {self._name}
        found = [
            zero
            for expr in (vanishing, *divisors(own), *self._radicands)
            if self._name in expr.symbols()
            for zero in zeros(expr, self._name, others, self._start.mid())
        ]
        found += self._barriers(others)
        distinct: list[tuple[arb, Zero]] = []
        for zero in sorted(found, key=lambda zero: not zero.is_exact):
            place = to_ball(zero.value, self._base)
            if all(abs(place - known) > arb(2) ** -HALVINGS[-1] for known, _ in distinct):
                distinct.append((place, zero))
        return [zero for _, zero in sorted(distinct, key=lambda pair: pair[0].mid())]

    def _barriers(self, others: frozenset[str]) -> Iterator[Zero]:
        """Where a condition switches off both the noise and the drift."""
        for base in indicators_in([self._variance]):
            for zero in zeros(base.args[0], self._name, others, self._start.mid()):
                gap = self._start - to_ball(zero.value, self._base)
                if gap != 0 and self._stops_at(zero.value, 1 if gap > 0 else -1):
                    yield zero

    def _stops_at(self, location: Expr, inward: int) -> bool:
        beyond = [self._near(location, -inward, v)[0] for v in self._others(location, inward)]
        coefficients = (to_ball(e, v) for v in beyond for e in (self._drift, self._variance))
        return bool(beyond) and all(value.is_zero() for value in coefficients)

    @property
    def _start(self) -> arb:
        return to_ball(self._process.start[self._name], self._base)

    def _near(self, location: Expr, side: int, others: _Values) -> list[_Values]:
        place = to_ball(location, others)
        return [others | {self._name: place + side * arb(2) ** -k} for k in HALVINGS]

    def _is_defined(self, values: Mapping[str, arb]) -> bool:
        balls = [to_ball(expr, values) for expr in (self._drift, self._variance, *self._radicands)]
        return all(ball.is_finite() for ball in balls) and not any(ball < 0 for ball in balls[2:])

    def _others(self, location: Expr, side: int) -> list[_Values]:
        """Values at which the model is defined on that side. The first is at the others' start."""
        random, found = Random(0), list[_Values]()
        is_alone = not self._parameters and len(self._variables) == 1
        for is_distant in [False] + [True] * (0 if is_alone else _DISTANT_POINTS):
            draws = (self._drawn(random, is_distant) for _ in range(1 if is_alone else _DRAWS))
            defined = (v for v in draws if self._is_defined(self._near(location, side, v)[0]))
            if (values := next(defined, None)) is not None:
                found.append(values)
            elif not is_distant:
                break
        return found

    def _law(self, expr: Expr, location: Expr, side: int, others: _Values) -> PowerLaw:
        return PowerLaw.through([to_ball(expr, v) for v in self._near(location, side, others)])

    def _beside_start(self) -> _Values:
        return {name: to_ball(x) + 2.0**-60 for name, x in self._process.start.items()}

    def poles(self, expr: Expr) -> list[Expr]:
        if self._name not in symbols_in(divisors(nested([expr]))):
            return []
        with working_precision(BITS):
            places = break_points([expr], self._name, float(self._start))
            return [at for at in places if self._law(expr, at, 1, self._beside_start()).power < 0]

    def vanishes_at(self, expr: Expr, end: Boundary) -> bool:
        with working_precision(BITS):
            values = self._beside_start()
            values |= self._others(end.location, end.inward)[0]
            return self._law(expr, end.location, end.inward, values).power > 0

    def leaves_at(self, end: Boundary, others: _Values) -> bool | None:
        place = end.location, end.inward, others
        with working_precision(BITS):
            if not self._is_defined(beside := self._near(*place)[0]):
                return None
            inward = self._drift.scaled(end.inward)
            if to_ball(inward, beside) > 0:
                return False
            laws = self._law(self._variance, *place), self._law(inward, *place)
            return classify(*laws, end.is_defined_beyond, True) is Behaviour.UNDEFINED

    def _boundary(self, point: Zero, inward: int) -> Boundary | None:
        location = point.value
        if not (others := self._others(location, inward)):
            return None
        variances = [self._law(self._variance, location, inward, values) for values in others]
        drifts = [self._law(self._drift.scaled(inward), location, inward, v) for v in others]
        goes_on = all(self._is_defined(self._near(location, -inward, v)[0]) for v in others)
        first = drifts[0].nearest
        varies = any(abs(drift.nearest - first) > _SAME * abs(first) for drift in drifts)
        kinds = [classify(*laws, goes_on, varies) for laws in zip(variances, drifts, strict=True)]
        if all(law.power == 0 for law in variances) and self._stops_at(location, inward):
            return Boundary(
                self._name,
                location,
                point.is_exact,
                inward,
                Behaviour.ABSORBING,
                True,
                False,
                False,
            )
        behaviour = kinds[0]
        if behaviour is None or None in kinds:
            return None
        is_driven = variances[0].power > 0 or drifts[0].power < 0
        if behaviour is Behaviour.UNDEFINED:
            if is_driven and varies:
                behaviour = Behaviour.UNDETERMINED
        elif len(set(kinds)) > 1 or (varies and drifts[0].power <= 0):
            behaviour = Behaviour.UNDETERMINED
        noise_vanishes = all(variance.power > 0 for variance in variances)
        is_equilibrium = noise_vanishes and all(drift.power > 0 for drift in drifts)
        if is_equilibrium and location == self._process.start[self._name]:
            behaviour = Behaviour.ABSORBING
        repels = drifts[0].power < 0 and first > 0
        return Boundary(
            self._name, location, point.is_exact, inward, behaviour, goes_on, noise_vanishes, repels
        )

    def _gaps(self) -> list[int]:
        """Between which critical points the start may lie. Gap k has k of them below it."""
        if not self.points:
            return [0]
        beside = [(self.points[0].value, -1), *((point.value, 1) for point in self.points)]
        defined = [gap for gap, side in enumerate(beside) if self._others(*side)]
        places = [to_ball(point.value, self._base) for point in self.points]
        start = self._process.start[self._name]
        for below, (point, place) in enumerate(zip(self.points, places, strict=True)):
            if point.value == start or (not start.symbols() and place.overlaps(self._start)):
                sides = [gap for gap in (below + 1, below) if gap in defined]
                # From the point itself, paths go where the model is defined and the drift leads.
                if (
                    len(sides) == 2
                    and to_ball(self._drift, self._near(start, 1, self._base)[0]) < 0
                ):
                    sides.reverse()
                return sides[:1]
        if symbols_in([start, *(point.value for point in self.points)]):
            return defined
        return [sum(place < self._start for place in places)]

    def _interval(self, gap: int) -> Interval:
        def nearest(points: Sequence[Zero], inward: int) -> Boundary | None:
            return next(filter(None, (self._boundary(point, inward) for point in points)), None)

        return Interval(nearest(self.points[:gap][::-1], 1), nearest(self.points[gap:], -1))
