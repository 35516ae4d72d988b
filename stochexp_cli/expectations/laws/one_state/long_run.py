"""The limit of a mean of one state, as time grows without bound.

The ends decide the limit law (Karlin and Taylor, 1981, chapter 15). If one holds paths, they all go
to such an end, with chances that the scale gives. If none does, the law is the speed measure where
that is finite, and otherwise the mass drifts off to an end at which it is not. The density stays
below a multiple of the speed density, so a function that is integrable there loses nothing.
"""

from functools import cache, cached_property, partial

from stochexp_cli.errors import InputError
from stochexp_cli.expectations.laws.one_state.at_rest import (
    law_on_a_circle,
    scale_law,
    stationary_law,
)
from stochexp_cli.expectations.laws.one_state.law import Estimate
from stochexp_cli.expectations.laws.one_state.means import Laws
from stochexp_cli.process.angles import angles
from stochexp_cli.process.existence import FINITE, Finding, existence
from stochexp_cli.process.process import Process
from stochexp_cli.process.tails import Tail
from stochexp_cli.symbolic.conditions import Event
from stochexp_cli.symbolic.expr import ONE, Expr, exact_number, symbol

_FAR_TAIL = "the far tail is not shown to leave the limit of this mean alone"


class NoLimitError(InputError):
    """The mean has no finite limit, or the state no stationary law."""


class NotFoundError(NoLimitError):
    """There may be one."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"not found: {cause}")


class LongRun:
    def __init__(self, process: Process) -> None:
        self._process, (self._name,) = process, process.states
        self._tails = Tail(process, -1), Tail(process, 1)
        self.stationary = Laws.at_rest(process, stationary_law)
        self._scale = Laws.at_rest(process, scale_law)
        self._circle = cache(
            lambda period: Laws.at_rest(process, partial(law_on_a_circle, period=period))
        )

    @cached_property
    def _holding(self) -> list[Tail]:
        """The ends that paths stop at, or may tend to."""
        holds = [tail.stops_paths or (not tail.reflects and tail.attracts) for tail in self._tails]
        if None in holds:
            raise NotFoundError("it cannot be told where the state goes in the long run")
        return [tail for tail, held in zip(self._tails, holds, strict=True) if held]

    @property
    def explosions(self) -> list[Tail]:
        return [tail for tail in self._tails if not tail.end and tail.stops_paths]

    def check_stationary(self) -> None:
        for tail in self._holding:
            raise NoLimitError(f"there is no stationary density: the state may end at {tail.label}")
        finite = [tail.is_integrable(ONE) for tail in self._tails]
        if False in finite:
            raise NoLimitError("there is no stationary density: the state drifts off")
        if None in finite:
            raise NotFoundError("it cannot be told whether there is a stationary density")

    def stationary_mean(self, expr: Expr, tolerance: float, floor: float) -> Estimate | None:
        self.check_stationary()
        verdict = existence(self._process, 1, self._process.states).of(expr)
        if verdict.finding is Finding.INFINITE:
            raise NoLimitError(verdict.reason)
        if verdict != FINITE:
            raise NotFoundError(_FAR_TAIL)
        return self.stationary.mean(expr, 0, tolerance, floor)

    def _at_ends(self, expr: Expr, ends: list[Tail]) -> list[float]:
        """Its limit at each of these, if nothing that is left behind can add to the mean."""
        others = (tail for tail in self._tails if tail not in ends)
        limits = [tail.final_value(expr) for tail in ends]
        for tail, limit in zip(ends, limits, strict=True):
            if limit is None or not tail.is_bounded(expr):
                raise NotFoundError(
                    f"there is no stationary density, as paths may tend to {tail.label}, "
                    "and the expression has no finite limit there"
                )
        is_safe = existence(self._process, 1).poles(expr) == FINITE
        if not (
            is_safe and all(tail.is_bounded(expr) or tail.is_integrable(expr) for tail in others)
        ):
            raise NotFoundError(_FAR_TAIL)
        return [limit or 0.0 for limit in limits]

    def mean(self, expr: Expr, tolerance: float, floor: float) -> Estimate | None:
        process, name = self._process, self._name
        if period := angles(process, [expr]).get(name):
            if existence(process, 1).poles(expr) != FINITE:
                raise NoLimitError(
                    "it does not exist: the expression has a pole where the state can be"
                )
            return self._circle(period).mean(expr, 0, tolerance, floor)
        ends = self._holding or [tail for tail in self._tails if tail.is_integrable(ONE) is False]
        if not ends:
            return self.stationary_mean(expr, tolerance, floor)
        limits = self._at_ends(expr, ends)
        if len(set(limits)) == 1:
            return Estimate(limits[0], abs(limits[0]), 1e-15 * abs(limits[0]), 0, 0, 0, 0)
        if not self._holding:
            raise NotFoundError("there is no stationary density, as the state wanders to both ends")
        # Each end's chance is the share of the scale on the other side of the start.
        above = Event.of(symbol(name), ">", process.start[name])
        weights = above.choose(*map(exact_number, limits))
        return self._scale.mean(weights, 0, tolerance, floor)
