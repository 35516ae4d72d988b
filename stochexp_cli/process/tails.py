"""What one state does far out towards an end, finite or not, and which means that leaves finite.

Let z be the logarithm of the state's size, or minus that of its distance from a finite end. In z
the outward drift is mu, half the variance is D, the scale density is s = exp(-int mu/D), and the
speed density is m = 1/(D s). Each of Feller's integrals (Karlin and Taylor, 1981, chapter 15) then
converges or not by the logarithmic slope of its integrand, as in Raabe's test. Slopes are read at
the sizes 2^400 and 2^800, in ball arithmetic. An answer is None where they do not settle it.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from math import cos, sin, tau
from typing import TypeAlias

from flint import arb

from stochexp_cli.errors import InputError, UndefinedError
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.process.boundaries import HALVINGS, Behaviour, Boundary
from stochexp_cli.process.domain import BITS, domain_of
from stochexp_cli.process.drivers import Brownian
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.balls import to_ball, to_float
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.expr import ONE, ZERO, Expr, Kind, exact_number
from stochexp_cli.symbolic.precision import working_precision
from stochexp_cli.symbolic.singularities import nested

_Function: TypeAlias = Callable[[arb], arb]

# Slopes are central differences with the step 2^-1200, so their error is far below any term's size.
_STEP_BITS = 1200
# A sine has no limit, so it is frozen at each of these phases, and the answers must agree.
_PHASES = tuple(0.4 + tau * k / 5 for k in range(5))
# Between the two sizes z doubles. So log(z), the slowest growth that a model has, gains 12%.
_BOUNDED = 1.01
# z times the slope is -1 for 1/z and -1.16 for 1/(z log z), both of which diverge.
_CONVERGES, _DIVERGES = -1.25, -1.01
_SETTLED = 0.02


def _depths() -> list[arb]:
    return [k * arb(2).log() for k in HALVINGS[1:]]


def _slope(function: _Function, z: arb) -> arb:
    """Of the logarithm of its size."""
    step = arb(2) ** -_STEP_BITS
    return abs(function(z + step) / function(z - step)).log() / (2 * step)


def _converges(slope: _Function) -> bool | None:
    """Whether a function with this logarithmic slope has a finite integral."""
    first, last = map(slope, _depths())
    if abs(first - last) < 1e-9 * abs(last):  # a power of the state
        return bool(last < 0)
    first, last = (z * value for z, value in zip(_depths(), (first, last), strict=True))
    if abs(last - first) < _SETTLED:
        limit = 2 * last - first
        return True if limit < _CONVERGES else False if limit > _DIVERGES else None
    if last < first and last < _CONVERGES:
        return True
    return False if last > first and last > _DIVERGES else None


def _is_bounded_above(function: _Function) -> bool:
    first, last = map(function, _depths())
    return bool(last < 2.0**-100 or last <= _BOUNDED * first)


def unanimous(answers: Iterable[bool | None]) -> bool | None:
    first, *others = set(answers)
    return None if others else first


class _Frozen:
    """A tail whose coefficients do not oscillate. Its methods need the working precision."""

    def __init__(self, tail: "Tail", freeze: Substitution) -> None:
        self._tail, self._freeze = tail, freeze
        self._drift, self._variance = (self.of(expr) for expr in tail.coefficients)

    def of(self, expr: Expr) -> _Function:
        frozen = self._freeze(expr)
        return lambda z: to_ball(frozen, self._tail.point(z))

    def _half_variance(self, z: arb) -> arb:
        return self._variance(z) / (2 * self._tail.distance(z) ** 2)

    def _outward_drift(self, z: arb) -> arb:
        tail = self._tail
        bend = self._half_variance(z) * (1 if tail.end else -1)
        return tail.side * self._drift(z) / tail.distance(z) + bend

    def scale_slope(self, z: arb) -> arb:
        return -self._outward_drift(z) / self._half_variance(z)

    def speed_slope(self, z: arb) -> arb:
        return -self.scale_slope(z) - _slope(self._half_variance, z)

    def crosses_in_finite_time(self, slope: _Function) -> bool | None:
        """Feller's integral of S dm, or of M ds, where the inner measure has this slope.

        That measure beyond z is about its density over |slope| + 1/z, and m s = 1/D.
        """
        if not (is_finite := _converges(slope)):
            return is_finite
        return _converges(
            lambda z: -_slope(lambda x: self._half_variance(x) * (abs(slope(x)) + 1 / x), z)
        )

    def is_integrable(self, function: _Function) -> bool | None:
        if all(function(z).is_zero() for z in _depths()):
            return True
        return _converges(lambda z: _slope(function, z) + self.speed_slope(z))

    def _is_supermartingale(self, function: _Function) -> bool:
        """Whether A f <= c f, so that exp(-c t) f is one."""

        def rate(z: arb) -> arb:
            def growth(x: arb) -> arb:
                return _slope(function, x)

            bend = growth(z) * _slope(growth, z)
            return self._outward_drift(z) * growth(z) + self._half_variance(z) * (
                growth(z) ** 2 + bend
            )

        return _is_bounded_above(rate)

    def _against_a_normal_tail(self, function: _Function) -> bool | None:
        """With Lamperti's variable u, and a drift at most linear in u, the tail is exp(-c u²)."""
        if _converges(lambda z: -_slope(self._half_variance, z) / 2) is not False:
            return None

        def rate(z: arb) -> arb:
            return abs(_slope(self._half_variance, z)) / 2 + 1 / z

        def drift_over_u(z: arb) -> arb:
            bend = self._half_variance(z) * _slope(self._half_variance, z) / 2
            return (self._outward_drift(z) - bend) * rate(z)

        first, last = (
            abs(function(z)).log() * self._half_variance(z) * rate(z) ** 2 for z in _depths()
        )
        if last * _BOUNDED**8 < first and _is_bounded_above(drift_over_u):
            return True
        if last > _BOUNDED**8 * first and _is_bounded_above(lambda z: -drift_over_u(z)):
            return False
        return None

    def outgrows_the_scale(self, function: _Function) -> bool:
        """Whether it may. Paths get to z with a chance of about 1 over the scale there."""
        is_entrance = self.crosses_in_finite_time(self.speed_slope) is not False
        if _is_bounded_above(lambda z: abs(function(z))) or not is_entrance:
            return False
        return not _converges(lambda z: _slope(function, z) - self.scale_slope(z))

    def has_mean(self, function: _Function) -> bool | None:
        """At a finite time. The transition density is bounded by a multiple of m near any end."""
        if _is_bounded_above(lambda z: abs(function(z))):
            return True
        if self._tail.stops_paths:
            return False
        is_integrable = self.is_integrable(function)
        # Paths come in from such an end at once, so the density is also above a multiple of m.
        if is_integrable or self.crosses_in_finite_time(self.speed_slope):
            return is_integrable
        if self._tail.stops_paths is None:
            return None
        return self._is_supermartingale(function) or self._against_a_normal_tail(function)


class Tail:
    """One side of a process of one state, with its coefficients as they are at one time."""

    def __init__(self, process: Process, side: int, time: float = 0) -> None:
        (self.name,) = process.states
        self.side, self._time = side, time
        interval = domain_of(process).interval(self.name)
        self.end: Boundary | None = interval.upper if side > 0 else interval.lower
        self.coefficients = process.drift[self.name], process.variance(self.name)
        self._frozen = cache(lambda *exprs: list(self._at_each_phase(exprs)))

    @staticmethod
    def of_the_line(name: str, side: int) -> "Tail":
        """For what a function does far out, whatever the process."""
        return Tail(Process({name: ZERO}, {name: ONE}, {name: {}}, Brownian.independent([])), side)

    def distance(self, z: arb) -> arb:
        return (-z if self.end else z).exp()

    def point(self, z: arb) -> dict[str, arb]:
        offset = self.side * self.distance(z)
        state = to_ball(self.end.location) - offset if self.end else offset
        return {self.name: state, TIME_NAME: arb(self._time)}

    def _at_each_phase(self, exprs: tuple[Expr, ...]) -> Iterator[_Frozen]:
        far = self.point(_depths()[0])
        waves = dict.fromkeys(
            base
            for expr in nested([*self.coefficients, *exprs])
            for base in expr.atoms()
            if base.kind is Kind.CALL and base.name in ("sin", "cos")
            if not abs(to_ball(base.args[0], far)) < 2.0**50
        )
        arguments = list(dict.fromkeys(base.args for base in waves))
        for phase in _PHASES if waves else _PHASES[:1]:
            angles = {base: phase * (1 + arguments.index(base.args)) for base in waves}
            values = {b: (sin if b.name == "sin" else cos)(angle) for b, angle in angles.items()}
            yield _Frozen(self, Substitution({}, {b: exact_number(v) for b, v in values.items()}))

    def _ask(self, question: Callable[[_Frozen], bool | None], *exprs: Expr) -> bool | None:
        with working_precision(BITS):
            try:
                return unanimous(map(question, self._frozen(*exprs)))
            except UndefinedError:
                return None

    @cached_property
    def attracts(self) -> bool | None:
        """Whether the scale is finite, so that a path may tend to the end."""
        return self._ask(lambda tail: _converges(tail.scale_slope))

    @cached_property
    def stops_paths(self) -> bool | None:
        """Whether paths get there in a finite time and go no further. At infinity they explode."""
        if self.end and self.end.behaviour is not Behaviour.UNDETERMINED:
            return self.end.behaviour in (Behaviour.ABSORBING, Behaviour.UNDEFINED)
        # An end whose class changes with t throws paths back while the drift there points in.
        if self.end and self.limit(self.coefficients[0]) != 0:
            inward = self.coefficients[0].scaled(-self.side)
            return self._ask(lambda tail: bool(tail.of(inward)(_depths()[-1]) < 0))
        return self._ask(lambda tail: tail.crosses_in_finite_time(tail.scale_slope))

    @property
    def label(self) -> str:
        infinity = "infinity" if self.side > 0 else "minus infinity"
        return "an end of its interval" if self.end else infinity

    @property
    def reflects(self) -> bool:
        return self.end is not None and self.end.behaviour is Behaviour.REFLECTING

    def is_bounded(self, expr: Expr) -> bool:
        return bool(self._ask(lambda t: _is_bounded_above(lambda z: abs(t.of(expr)(z))), expr))

    def is_bounded_below(self, expr: Expr) -> bool:
        return bool(self._ask(lambda t: _is_bounded_above(t.of(-expr)), expr))

    def stays_positive(self, expr: Expr, without_bound: bool) -> bool:
        """Whether it ends above some positive number, or above every one."""

        def test(tail: _Frozen) -> bool:
            function = tail.of(expr)
            if not all(function(z) > 0 for z in _depths()):
                return False
            if without_bound:
                return not _is_bounded_above(function)
            return _is_bounded_above(lambda z: 1 / function(z))

        return bool(self._ask(test, expr))

    def is_integrable(self, expr: Expr) -> bool | None:
        """Against the speed measure."""
        return self._ask(lambda tail: tail.is_integrable(tail.of(expr)), expr)

    def has_mean(self, expr: Expr) -> bool | None:
        """Whether this tail adds a finite amount to the mean of its size, at a finite time."""
        return self._ask(lambda tail: tail.has_mean(tail.of(expr)), expr)

    def survives_stopping(self, expr: Expr) -> bool:
        """Whether a finite mean is also the limit of those of paths that are stopped far out.

        It is not for a strict local martingale, whose stopped paths all keep its first value.
        """
        return self._ask(lambda tail: tail.outgrows_the_scale(tail.of(expr)), expr) is False

    def final_value(self, expr: Expr, time: float = 0) -> float | None:
        """On a path that has gone this way: at the end if it gets there, or else the limit."""
        if self.end and self.end.is_exact and self.stops_paths:
            with suppress(InputError):
                point = {self.name: self.end.location, TIME_NAME: exact_number(time)}
                return to_float(Substitution(point)(expr))
        return self.limit(expr, time)

    def limit(self, expr: Expr, time: float | None = None) -> float | None:
        """At the end, if it is seen to have a finite one."""
        with working_precision(BITS):
            now = {} if time is None else {TIME_NAME: arb(time)}
            first, last = (to_ball(expr, self.point(z) | now) for z in _depths())
            if abs(last) < 2.0**-40 * abs(first) or abs(last) < 1e-300:
                return 0.0
            return float(last) if abs(last - first) < 1e-15 * abs(last) else None
