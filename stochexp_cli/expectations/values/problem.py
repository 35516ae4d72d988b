"""What every method of `--at` is asked, and what it answers."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property
from math import isfinite, ulp
from typing import Any, ClassVar, TypeVar

from flint import arb

from stochexp_cli.expectations.laws.one_state.means import NOTHING
from stochexp_cli.process.angles import angles
from stochexp_cli.process.numerical import StatisticFunction
from stochexp_cli.process.process import Process
from stochexp_cli.process.quantities import Operator, Quantity
from stochexp_cli.process.statistics import Mean, Statistic
from stochexp_cli.simulation.levels import Sharing
from stochexp_cli.symbolic.balls import midpoint, snapped, to_float
from stochexp_cli.symbolic.expr import ONE, Expr

# Balls lose some of these to cancellation, and must still fill a float.
BITS = 320
# An error this many times the goal is worth another method's time.
_POOR = 10
Kept = TypeVar("Kept")


@dataclass(frozen=True)
class Request:
    """What the quantities of one call share."""

    # With each state measured from its boundary, as in `coordinates.from_boundaries`.
    process: Process
    stationary: tuple[str, ...]
    # Those that are finite, in rising order.
    times: Sequence[Expr]
    # None leaves it to each method.
    tolerance: float | None
    seed: int
    # In the order of their ranks.
    methods: Sequence[Method]
    # Starts the workers, once something is simulated.
    sharing: Callable[[], Sharing]
    _kept: dict[Hashable, Any] = field(default_factory=dict)

    def once(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        """For work that can serve again. The key must hold all that the result depends on."""
        if key not in self._kept:
            self._kept[key] = make()
        kept: Kept = self._kept[key]
        return kept

    def about(self, process: Process) -> Request:
        """For another process, with which no work is shared."""
        return replace(self, process=process, _kept={})

    def part(self, exprs: Iterable[Expr]) -> Process:
        """What these expressions need of the process. Equal parts are one object."""
        process = self.process.marginal(list(exprs))
        return self.once(process.variables, lambda: process)


@dataclass(frozen=True)
class Problem:
    request: Request
    quantity: Quantity
    # The part of the model that the quantity needs, in the model's own variables, for messages.
    as_typed: Process
    typed_exprs: Sequence[Expr]

    @cached_property
    def process(self) -> Process:
        """The part of the request's process that the quantity needs."""
        return self.request.part(self.quantity.observed)

    @cached_property
    def angles(self) -> dict[str, float]:
        return angles(self.process, self.quantity.observed)

    @cached_property
    def statistic(self) -> Statistic:
        return Statistic.of(self.quantity)

    @cached_property
    def function(self) -> StatisticFunction:
        return StatisticFunction(self.statistic)

    @property
    def is_plain(self) -> bool:
        """Whether it is of one time, and from a fixed start."""
        return not (self.request.stationary or self.quantity.has_lag)

    def centred(self, centre: Callable[[Expr], float]) -> Problem:
        """The same quantity, with less to cancel: a spread does not change with a shift."""

        def about_its_mean(expr: Expr) -> Expr:
            return expr - midpoint(arb(shift)) if isfinite(shift := centre(expr)) else expr

        def shifted(part: Quantity) -> Quantity:
            if part.operator in (Operator.VAR, Operator.COV):
                return part.mapped(about_its_mean)
            first, *rest = part.arguments
            if part.operator is Operator.CUMULANT and rest != [ONE]:
                return replace(part, arguments=(about_its_mean(first), *rest))
            return replace(part, parts=tuple(map(shifted, part.parts)))

        return replace(self, quantity=shifted(self.quantity))


@dataclass(frozen=True)
class Question:
    """One mean. Its error should be below `floor`, or `tolerance` times the mean of its size."""

    request: Request
    mean: Mean
    tolerance: float
    floor: float = 0

    @cached_property
    def process(self) -> Process:
        return self.request.part(self.mean.exprs)

    @property
    def is_plain(self) -> bool:
        """Whether it is of one time, and from a fixed start."""
        return self.mean.later is None and set(self.request.stationary).isdisjoint(
            self.process.states
        )

    def cell(self, value: float, error: float, size: float, method: str) -> Cell | None:
        """None if the error leaves nothing of it."""
        if not (isfinite(value) and error <= max(size / 2, self.floor, NOTHING)):
            return None
        status = Status.FINAL if error <= self.floor else Status.FALLBACK
        return Cell(value, error, method, status=status, size=size).judged(self.tolerance)


class Status(Enum):
    FINAL = auto()
    # It rests on an assumption, and gives way to a later method that is accurate.
    UNPROVED = auto()
    # It is poor, and gives way to any later method that does not do far worse.
    FALLBACK = auto()


@dataclass(frozen=True)
class Cell:
    """One quantity at one time."""

    value: float | None
    error: float | None
    method: str | None
    # Why there is no value, or why the error may not hold.
    caveat: str | None = None
    status: Status = Status.FINAL
    # Those of its means that the method has itself shown to be finite.
    finite: frozenset[Mean] = frozenset()
    # An error can be no small share of a value that is 0. It is then compared with this.
    size: float = 0

    @staticmethod
    def of(ball: arb, method: str) -> Cell:
        ball = snapped(ball)
        if not ball.is_finite():
            return Cell.missing(method, "the formula is undefined there, as when a variance is 0")
        if not isfinite(value := float(ball.mid())):
            size = ball.str(6, radius=False)
            return Cell.missing(method, f"it is about {size}, too large for a float")
        # Both numbers are rounded to floats, and the error must cover that.
        error = 0.0 if ball.is_zero() else float(ball.rad()) * (1 + 1e-6) + ulp(value)
        return Cell(value, error, method)

    @staticmethod
    def missing(method: str | None, cause: object) -> Cell:
        return Cell(None, None, method, str(cause).rstrip("."))

    def meets(self, tolerance: float) -> bool:
        if self.value is None or self.error is None:
            return False
        size = self.size if abs(self.value) <= self.error else abs(self.value)
        return self.error <= max(tolerance * size, NOTHING)

    def judged(self, tolerance: float) -> Cell:
        """Final, unless it is so far from the tolerance that another method should try."""
        return replace(self, status=Status.FINAL) if self.meets(_POOR * tolerance) else self


class Method:
    """Methods are tried in the order of their rank. None for a cell leaves it to the next."""

    rank: ClassVar[int]
    # The relative error that it aims for, unless another is asked.
    tolerance: ClassVar[float] = 1e-6
    # A result that is within this relative error is none that it could better.
    finest: ClassVar[float] = 1e-9
    # Whether it would notice a brief pulse in t.
    detects_pulses: ClassVar[bool] = True
    # Whether it is accurate enough to overrule an unproved value.
    can_override: ClassVar[bool] = True

    def applies(self, problem: Problem) -> bool:
        return True

    def solve(self, problem: Problem, times: Sequence[Expr]) -> Sequence[Cell | None]:
        """At these finite times, which are in rising order."""
        return [None] * len(times)

    def limit(self, problem: Problem) -> Cell | None:
        """As t grows without bound."""
        return None

    def mean(self, question: Question, times: Sequence[Expr | None]) -> Sequence[Cell | None]:
        """One mean alone, for a statistic whose means need different methods. None is infinity."""
        return [None] * len(times)

    def guess(self, question: Question, time: Expr | None) -> tuple[float, float] | None:
        """Where the search for a quantile should start, and its first step."""
        return None

    def goal(self, request: Request) -> float:
        return request.tolerance or self.tolerance


def in_groups(times: Sequence[Expr], span: float) -> list[list[Expr]]:
    """Rising times, cut so that no two in a group are further apart than this factor."""
    groups: list[list[Expr]] = []
    for time in reversed(times):
        if not groups or to_float(time) * span < to_float(groups[-1][-1]):
            groups.append([])
        groups[-1].insert(0, time)
    return groups
