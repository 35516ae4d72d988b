"""A box that paths are shown to keep to, and whether the model is defined throughout it.

A face holds if Feller's test says so whatever the other states are, or if the noise vanishes on it
and the drift does not point out (Da Prato and Frankowska, 2004). Each face may rest on the others,
so all candidates are assumed, and those that fail are dropped until the rest hold together.
A curved face is a flat one of a further state.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from math import inf

from flint import arb, fmpq

from stochexp_cli.errors import InputError
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.process.boundaries import HALVINGS, Behaviour, PowerLaw
from stochexp_cli.process.coordinates import EXTRA_STATE, with_a_state_for
from stochexp_cli.process.domain import BITS, domain_of
from stochexp_cli.process.exits import Exit, exits
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.balls import sign, to_ball, to_float
from stochexp_cli.symbolic.calculus import Substitution, derivative
from stochexp_cli.symbolic.conditions import indicators_in
from stochexp_cli.symbolic.expr import ONE, ZERO, Expr, symbol, symbols_in
from stochexp_cli.symbolic.precision import working_precision
from stochexp_cli.symbolic.printing import show
from stochexp_cli.symbolic.ranges import (
    NOT_NEGATIVE,
    Box,
    Range,
    Signs,
    by_factors,
    range_of,
    signs,
)
from stochexp_cli.symbolic.singularities import break_points, divisors, nested, radicands

# Stands for any positive constant, such as a parameter that has no value.
SOME_POSITIVE = Range(1e-30, 1e30)
_HOLDING = (Behaviour.INACCESSIBLE, Behaviour.REFLECTING, Behaviour.ABSORBING)

# A state, a value, and 1 if the state stays above it or -1 if below.
_Face = tuple[str, Expr, int]


class Region:
    """Up to the time `until`, and for as long as no path has exploded."""

    def __init__(self, process: Process, until: float) -> None:
        self._process, self._until = process, until
        names = symbols_in([*process.fields, *process.start.values()]) - process.drift.keys()
        self._constants = dict.fromkeys(names, SOME_POSITIVE) | {TIME_NAME: Range(0, until)}

    @cached_property
    def _ends(self) -> dict[_Face, bool | None]:
        """For each end that Feller's test settles, whether paths spend no time on it."""
        return {
            (name, end.location, end.inward): (
                end.behaviour is Behaviour.INACCESSIBLE or end.has_repelling_pole
                if end.behaviour in _HOLDING
                else None
            )
            for name in self._process.states
            for end in domain_of(self._process).interval(name)
            if not end.location.symbols()
        }

    def _candidates(self) -> Iterator[_Face]:
        """Beside the ends, where populations, proportions and running totals stop."""
        yield from self._ends
        for name in self._process.states:
            if not (start := self._process.start[name]).symbols():
                for place in dict.fromkeys((ZERO, ONE, start)):
                    sides = (side for side in (1, -1) if sign(start - place) != -side)
                    yield from ((name, place, side) for side in sides)

    def _box(self, faces: Sequence[_Face], unreached: Sequence[_Face] = ()) -> dict[str, Range]:
        places: dict[tuple[str, int], list[float]] = {}
        for name, place, side in faces:
            places.setdefault((name, side), []).append(to_float(place))
        return self._constants | {
            name: Range(
                max(places.get((name, 1), [-inf])),
                min(places.get((name, -1), [inf])),
                frozenset(to_float(place) for own, place, _ in unreached if own == name),
            )
            for name in self._process.states
        }

    def _points_inwards(self, face: _Face, box: Box, by: Expr = ZERO) -> bool:
        """Whether the noise vanishes on the face, and the inward drift is at least `by`."""
        name, place, side = face
        on_it = Substitution({name: place})
        with suppress(InputError):
            inward = on_it(self._process.drift[name].scaled(side) - by)
            return not on_it(self._process.variance(name)) and signs(inward, box) <= NOT_NEGATIVE
        return False

    def _is_unreached(self, face: _Face, box: Box) -> bool:
        name, place, side = face
        if (settled := self._ends.get(face)) is not None:
            return settled
        variance = self._process.variance(name)
        # Feller's condition is for noise that fades. Noise that a condition switches off does not.
        if any(
            name in base.symbols for base in indicators_in([variance, self._process.drift[name]])
        ):
            return False
        feller = derivative(variance, name).scaled(fmpq(side, 2))
        is_inside = place != self._process.start[name]
        return is_inside and bool(variance) and self._points_inwards(face, box, feller)

    @cached_property
    def box(self) -> Box:
        faces = list(dict.fromkeys(self._candidates()))
        while True:
            box = self._box(faces)
            kept = [
                f for f in faces if self._ends.get(f) is not None or self._points_inwards(f, box)
            ]
            if kept == faces:
                break
            faces = kept
        box = self._box(faces, [face for face in faces if self._is_unreached(face, box)])
        for name in self._process.states if self._until < inf else ():
            if not self._process.variance(name):
                moved = Range(0, self._until) * range_of(self._process.drift[name], box)
                reach, own = range_of(self._process.start[name], box) + moved, box[name]
                box[name] = Range(max(own.low, reach.low), min(own.high, reach.high), own.excluded)
        return box

    def _own_signs(self, factor: Expr) -> Signs:
        """For one of several states, such as 1 - x - y, by taking it as a state itself."""
        found = signs(factor, self.box)
        if len(found) > 1 and (wider := with_a_state_for(self._process, factor)):
            return found & region_of(wider, self._until).box[EXTRA_STATE].signs
        return found

    def _signs(self, expr: Expr) -> Signs:
        if len(found := signs(expr, self.box)) == 1:
            return found
        return found & by_factors(expr, self._own_signs)

    def doubt_about_roots(self, exprs: Sequence[Expr], known: Sequence[Expr] = ()) -> str | None:
        """What is not ruled out that would leave these with no real value. The `known` have one."""
        safe = radicands(nested(known))
        for radicand in radicands(nested(exprs)):
            if radicand not in safe and not self._signs(radicand) <= NOT_NEGATIVE:
                return f"{show(radicand)[:60]} from going below 0"
        return None

    def doubt_about(self, exprs: list[Expr], known: Sequence[Expr] = ()) -> str | None:
        """The same, or that would make them infinite."""
        if doubt := self.doubt_about_roots(exprs, known):
            return doubt
        inner, safe = nested(exprs), nested(known)
        for divisor in divisors(inner):
            may_vanish = divisor not in divisors(safe) and 0 in self._signs(divisor)
            if may_vanish and not self._is_removable(divisor, exprs):
                return f"{show(divisor)[:60]} away from 0"
        return None

    def _is_removable(self, divisor: Expr, exprs: list[Expr]) -> bool:
        """Whether they stay bounded at each of its zeros, as x/(1 - exp(-x)) does."""
        name, *others = divisor.symbols()
        names = sorted(symbols_in(exprs) - {name})
        if others or name not in self._process.drift or not self._process.drift.keys() >= {*names}:
            return False
        with working_precision(BITS):
            values = {other: to_ball(self._process.start[other]) + 2.0**-9 for other in names}
            points = break_points([divisor], name, 0, with_zeros=True)
            laws = (
                PowerLaw.through(
                    [to_ball(e, values | {name: place + arb(2) ** -k}) for k in HALVINGS]
                )
                for place in map(to_ball, points)
                for e in exprs
                if divisor in divisors(nested([e]))
            )
            return bool(points) and all(law.power >= 0 and law.nearest.is_finite() for law in laws)

    @cached_property
    def doubt(self) -> str | None:
        """The same for the model. Feller's test covers a state that depends on nothing else."""
        process, known = self._process, list[Expr]()
        inner = nested(process.fields)
        for name in symbols_in([*radicands(inner), *divisors(inner)]).intersection(process.states):
            own = process.needed_for([symbol(name)])
            if own.variables == (name,) and not exits(own):
                known += own.fields
        return self.doubt_about(process.fields, known)


@lru_cache(64)
def region_of(process: Process, until: float = inf) -> Region:
    return Region(process, until)


def doubts_about_the_domain(process: Process, until: float = inf) -> tuple[Exit, ...]:
    """The exits that are found; or failing that, what could not be ruled out."""
    if not process.covariance:
        return exits(process, until)
    if (doubt := region_of(process, until).doubt) is None:
        return ()
    for divisor in divisors(nested(process.fields)):
        if process.drift.keys() & divisor.symbols() == {TIME_NAME} and doubt.startswith(
            f"{show(divisor)} away"
        ):
            cause = f"A coefficient is infinite at any time at which {show(divisor)} is 0."
            return (Exit(cause, "This result may not hold past such a time.", False),)
    cause = f"The model is not shown to keep {doubt}."
    return exits(process, until) or (Exit(cause, "This result holds only if it does.", False),)


def domain_caveats(process: Process) -> list[str]:
    return [found.caveat for found in doubts_about_the_domain(process)]
