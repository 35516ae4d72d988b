"""Whether a mean is finite: shown to be, shown not to be, or neither.

For one state, Feller's integrals decide at each end, and the order of each pole inside. For more,
no general test exists, so Lyapunov functions are tried, and failing them nothing is known.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum
from functools import cache, cached_property, lru_cache
from math import ceil, inf

from flint import arb

from stochexp_cli.errors import InputError
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.process.boundaries import HALVINGS, PowerLaw
from stochexp_cli.process.coordinates import geometric_states, in_logarithms
from stochexp_cli.process.domain import BITS, domain_of
from stochexp_cli.process.energy import Energy, energies
from stochexp_cli.process.growth import growth, has_normal_mean, linear_growth, own_coefficients
from stochexp_cli.process.oscillator import oscillator
from stochexp_cli.process.process import Process
from stochexp_cli.process.region import SOME_POSITIVE, region_of
from stochexp_cli.process.tails import Tail, unanimous
from stochexp_cli.symbolic.balls import to_ball, to_float
from stochexp_cli.symbolic.calculus import Substitution, is_affine, split
from stochexp_cli.symbolic.conditions import indicators_in
from stochexp_cli.symbolic.expr import (
    ONE,
    Expr,
    Monomial,
    guards,
    product,
    symbol,
    symbols_in,
    total,
    whole_power,
)
from stochexp_cli.symbolic.powers import combined, reciprocal
from stochexp_cli.symbolic.precision import working_precision
from stochexp_cli.symbolic.ranges import Box, Range, factor_range, narrowed, range_of
from stochexp_cli.symbolic.singularities import break_points, divisors, nested

# Where the coefficients hold t, the ends are judged at so many times.
_LOOKS = 12


class Finding(IntEnum):
    FINITE = 0
    UNKNOWN = 1
    INFINITE = 2


@dataclass(frozen=True)
class Verdict:
    finding: Finding
    reason: str | None = None


FINITE = Verdict(Finding.FINITE)
NOT_KNOWN = Verdict(
    Finding.UNKNOWN, "this mean is not known to be finite, and the value leaves out the far tail"
)


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    return max(verdicts, key=lambda verdict: verdict.finding, default=FINITE)


def _verdict(is_finite: bool | None, cause: str) -> Verdict:
    if is_finite is None:
        return NOT_KNOWN
    return FINITE if is_finite else Verdict(Finding.INFINITE, f"it does not exist: {cause}")


class _OneState:
    def __init__(self, process: Process, until: float) -> None:
        self._process, self._until = process, until
        (self._name,) = process.states
        looks = _LOOKS if process.is_timed else 1
        times = [until * k / looks if until < inf else 0 for k in range(1, looks + 1)]
        self._tails = [[Tail(process, side, time) for time in times] for side in (-1, 1)]

    @cached_property
    def explodes(self) -> bool | None:
        answers = [
            unanimous(t.stops_paths for t in side) for side in self._tails if not side[0].end
        ]
        return any(answers) or (None if None in answers else False)

    def poles(self, expr: Expr) -> Verdict:
        """Inside the interval the density is continuous and positive, over the variance."""
        name, process = self._name, self._process
        limits = {e.inward: e.value for e in domain_of(process).interval(name)}
        if not (bases := [d for d in divisors(nested([expr])) if name in d.symbols()]):
            return FINITE
        if any(base.symbols() != {name} for base in bases):
            is_safe = not region_of(process, self._until).doubt_about(list(map(reciprocal, bases)))
            return FINITE if is_safe else NOT_KNOWN
        points = break_points(bases, name, to_float(process.start[name]), with_zeros=True)
        inside = (p for p in points if limits.get(1, -inf) < to_float(p) < limits.get(-1, inf))
        time = {TIME_NAME: arb(min(self._until, 1e9))}
        with working_precision(BITS):
            for point in inside:
                for side in (-1, 1):
                    near = [time | {name: to_ball(point) + side * arb(2) ** -k} for k in HALVINGS]
                    values = [to_ball(expr, v) / to_ball(process.variance(name), v) for v in near]
                    if not all(value.is_finite() for value in values):
                        return NOT_KNOWN
                    if PowerLaw.through(values).power <= -1:
                        # A zero of the noise is passed in one direction, and in no time.
                        is_plain = to_ball(process.variance(name), near[-1]) > 2.0**-100
                        cause = "the expression has a pole where the state can be"
                        return _verdict(False if is_plain else None, cause)
        return FINITE

    def verdict(self, expr: Expr, is_stationary: bool, is_stopped: bool) -> Verdict:
        verdicts = [self.poles(expr)]
        for tails in self._tails:
            if is_stopped and not tails[-1].survives_stopping(expr):
                verdicts.append(NOT_KNOWN)
            if is_stationary:
                cause = "the tails of the stationary density are too heavy"
                verdicts.append(_verdict(tails[-1].is_integrable(expr), cause))
                continue
            cause = "the tails of the state's law are too heavy"
            if tails[-1].stops_paths:
                cause = "paths get to an end of their interval, at which the expression is infinite"
                if not tails[-1].end:
                    cause = f"paths can take {self._name} to {tails[-1].label} in a finite time"
            verdicts.append(_verdict(unanimous(tail.has_mean(expr) for tail in tails), cause))
        return worst(verdicts)


def is_linear(process: Process) -> bool:
    """Whether the drift is linear and the noise free of the states, so that the law is normal."""
    states = process.states
    return symbols_in(process.covariance.values()).isdisjoint(states) and all(
        is_affine(process.drift[name], states) for name in states
    )


def _locally(box: Box, names: Iterable[str]) -> Box:
    """A path that does not explode keeps to a compact part of its range."""

    def compact(limits: Range) -> Range:
        low = max(limits.low, -SOME_POSITIVE.high)
        low = SOME_POSITIVE.low if low == 0 and not limits.holds(0) else low
        return Range(low, min(limits.high, SOME_POSITIVE.high))

    return {**box, **{name: compact(box[name]) for name in names}}


class Existence:
    """For a process with a value for each parameter, at times up to `until`.

    If `is_stopped`, the means must also stay bounded for paths that are stopped ever further out.
    """

    def __init__(
        self, process: Process, until: float, stationary: tuple[str, ...], is_stopped: bool
    ) -> None:
        self._is_stopped = is_stopped
        self._process, self._until, self._stationary = process, until, stationary
        self._region = region_of(process, until)
        self._parts: dict[tuple[str, ...], Existence] = {}
        self.of = cache(self._of)

    def _part(self, exprs: Iterable[Expr]) -> "Existence":
        part = self._process.needed_for(exprs)
        if part is self._process:
            return self
        return self._parts.setdefault(
            part.variables, Existence(part, self._until, self._stationary, self._is_stopped)
        )

    @cached_property
    def _box(self) -> Box:
        return _locally(self._region.box, [TIME_NAME])

    @cached_property
    def _alone(self) -> _OneState | None:
        process = self._process
        if len(process.states) != 1 or not process.covariance:
            return None
        is_bounded_by_t = any(
            TIME_NAME in base.symbols() and len(base.symbols()) > 1
            for base in divisors(nested(process.coefficients))
        )
        return None if is_bounded_by_t and self._region.doubt else _OneState(process, self._until)

    @cached_property
    def _energies(self) -> list[Energy]:
        return list(energies(self._process, self._process.states, self._box))

    @cached_property
    def _has_all_moments(self) -> bool:
        process = self._process
        if linear_growth(own_coefficients(process, process.states), self._box) is not None:
            return True
        return (found := oscillator(process)) is not None and found.has_all_moments

    @cached_property
    def _in_logarithms(self) -> "tuple[Existence, Substitution] | None":
        if not (names := geometric_states(self._process)) or self._stationary:
            return None
        process, change = in_logarithms(self._process, names)
        return Existence(process, self._until, (), self._is_stopped), change

    @cached_property
    def explodes(self) -> bool | None:
        """Each group of states that depend on each other is tested, given those that drive it."""
        if self._has_all_moments:
            return False
        if self._alone:
            return self._alone.explodes
        process = self._process
        needs = {name: process.needed_for([symbol(name)]).states for name in process.states}
        for upstream in sorted(set(needs.values()), key=len):
            group = [name for name in upstream if needs[name] == upstream]
            box = _locally(self._box, set(upstream).difference(group))
            if upstream != process.states and len(upstream) == 1:
                if (answer := self._part(map(symbol, group)).explodes) is not False:
                    return answer
            elif linear_growth(own_coefficients(process, group), box) is None and not any(
                energies(process, group, box)
            ):
                logged = self._in_logarithms
                return False if logged and logged[0].explodes is False else None
        return False

    def poles(self, expr: Expr) -> Verdict:
        """Of those inside the interval of one state."""
        return self._alone.poles(expr) if self._alone else NOT_KNOWN

    def _is_supermartingale(self, term: Expr) -> bool:
        """Whether it keeps its sign and A f <= c f. It must be smooth wherever paths go."""
        with suppress(InputError):
            inverse = reciprocal(term)
            is_smooth = not (self._region.doubt_about([term, inverse]) or indicators_in([term]))
            return (
                is_smooth
                and range_of(self._process.generator(term) * inverse, self._box).high < inf
            )
        return False

    @cached_property
    def _normal(self) -> frozenset[str]:
        """The states whose law is normal."""
        states = self._process.states
        return frozenset(name for name in states if is_linear(self._part([symbol(name)])._process))

    @cached_property
    def _inputs(self) -> list[frozenset[str]]:
        """Sets of states that drive others, and whose own means can be judged apart."""
        parts = {name: self._part([symbol(name)]) for name in self._process.states}
        normal = self._normal
        alone = (name for name, part in parts.items() if part._alone and name not in normal)
        found = [normal, *(frozenset([name]) for name in alone)]
        return [names for names in found if 0 < len(names) < len(parts)]

    def _is_finite_given_inputs(self, term: Expr) -> bool:
        """Each function of an input stands as a state of its own, and must have enough moments."""
        stand_ins: dict[tuple[Expr, int], str] = {}

        def replaced(expr: Expr, weight: int) -> Expr:
            terms = []
            for monomial, scalar in expr.terms.items():
                for names in self._inputs:
                    own = tuple(
                        f for f in monomial if frozenset() < f[0].symbols - {TIME_NAME} <= names
                    )
                    if own and not range_of(product(own), self._box).is_bounded:
                        name = stand_ins.setdefault(
                            (product(own), weight), f"input/{len(stand_ins)}"
                        )
                        rest = product(f for f in monomial if f not in own) * symbol(name)
                        (monomial,) = rest.terms
                terms.append(Expr({monomial: scalar}))
            return total(terms)

        driven = [n for n in self._process.states if not any(n in names for names in self._inputs)]
        drift = {name: replaced(self._process.drift[name], 1) for name in driven}
        variance = {name: replaced(self._process.variance(name), 2) for name in driven}
        observed = replaced(term, 1)
        box = {**self._box, **{n: range_of(e, self._box) for (e, _), n in stand_ins.items()}}
        given = {name: float(weight) for (_, weight), name in stand_ins.items()}
        given |= {name: inf for names in self._inputs for name in names}
        weights = linear_growth({n: (drift[n], variance[n]) for n in driven}, box, given)
        if weights is None or (order := growth(observed, weights, box)) == inf:
            return False
        order = max([order, *(2 * weights[name] for name in driven)])
        powers = (whole_power(e, ceil(order / weight - 0.1) or 1) for e, weight in stand_ins)
        return all(self.of(power) == FINITE for power in powers)

    @cached_property
    def _has_normal_rates(self) -> bool:
        """Whether the growth is linear, but for factors that grow like less than g² in normal g.

        The exponential of such a factor's integral has every moment (Fernique, 1970), so by
        Hölder's inequality it does no more harm than a bounded one.
        """
        process = self._process
        normal = dict.fromkeys(self._normal, 1.0)
        box = dict(self._box)

        def bounded(expr: Expr) -> Expr:
            terms = []
            for monomial, rest in split(expr, normal).items():
                factor = product(monomial)
                if factor.symbols() <= {*normal, TIME_NAME} and 0 < growth(factor, normal, box) < 2:
                    factor = symbol(name := f"rate/{len(box)}")
                    box[name] = Range(-1, 1)
                terms.append(factor * rest)
            return total(terms)

        own = own_coefficients(process, set(process.states) - normal.keys())
        own = {name: (bounded(drift), bounded(variance)) for name, (drift, variance) in own.items()}
        return bool(normal) and linear_growth(own, box, dict.fromkeys(normal, inf)) is not None

    def _tests(self, term: Expr) -> Iterator[bool]:
        """The cheapest come first. Any one that passes shows the term's mean to be finite."""
        process, box = self._process, self._box
        yield range_of(term, box).is_bounded
        ones = dict.fromkeys(process.states, 1.0)
        is_polynomial = growth(term, ones, box) < inf
        is_fixed = set(self._stationary).isdisjoint(process.states)
        yield is_polynomial and is_fixed and self._has_all_moments
        yield is_polynomial and is_fixed and self._has_normal_rates
        yield is_linear(process) and has_normal_mean(term)
        yield is_fixed and self._is_supermartingale(term)
        yield bool(self._inputs) and self._is_finite_given_inputs(term)
        if is_polynomial and is_fixed:
            yield any(
                e.has_all_moments or growth(term, e.weights, box) <= 1 for e in self._energies
            )
        if logged := self._in_logarithms:
            yield logged[0].of(logged[1](term)) == FINITE

    def _majorant(self, monomial: Monomial) -> Expr:
        """Without its bounded factors. An indicator may keep a pole out, so it then stays."""
        if guards(monomial) and self._region.doubt_about(
            [product(f for f in monomial if f not in guards(monomial))]
        ):
            return product(monomial)
        powers = combined(monomial)
        box = narrowed(self._box, guards(monomial))
        bounded = {b for b, e in powers.items() if factor_range(b, e, box).is_bounded}
        return product(f for f in monomial if bounded.isdisjoint(combined((f,))))

    def _term_verdict(self, term: Expr) -> Verdict:
        part = self._part([term])
        if part._alone:
            return part.of(term)
        return FINITE if any(part._tests(term)) else NOT_KNOWN

    def _of(self, expr: Expr) -> Verdict:
        """Of the mean of its size."""
        if expr != ONE and (part := self._part([expr])) is not self:
            return part.of(expr)
        if self._alone:
            is_stationary = set(self._stationary) >= set(self._process.states)
            verdict = self._alone.verdict(expr, is_stationary, self._is_stopped)
            terms = map(self._majorant, expr.terms)
            if verdict.finding is Finding.UNKNOWN and all(any(self._tests(t)) for t in terms):
                verdict = FINITE
        else:
            verdicts = [self._term_verdict(self._majorant(monomial)) for monomial in expr.terms]
            verdict = worst(verdicts)
            # Only a term that is infinite alone, and whole, makes the sum so.
            doubted = [m for m, v in zip(expr.terms, verdicts, strict=True) if v != FINITE]
            is_whole = len(doubted) == 1 and self._majorant(doubted[0]) == product(
                f for f in doubted[0] if f[0].symbols
            )
            if doubted and not is_whole:
                verdict = NOT_KNOWN
        if verdict == FINITE and self.explodes is not False:
            verb = "can" if self.explodes else "might"
            cause = (
                f"paths {verb} go to infinity in a finite time, and this value stops any that do"
            )
            return Verdict(Finding.UNKNOWN, cause)
        return verdict


@lru_cache(64)
def existence(
    process: Process, until: float, stationary: tuple[str, ...] = (), is_stopped: bool = False
) -> Existence:
    return Existence(process, until, stationary, is_stopped)
