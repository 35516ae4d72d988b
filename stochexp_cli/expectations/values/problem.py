"""What every method of `--at` is asked, and what it answers."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property
from math import isfinite, ulp
from typing import Any, ClassVar

from flint import arb

from stochexp_cli.process.numerical import StatisticFunction
from stochexp_cli.process.process import Process
from stochexp_cli.process.quantities import Operator, Quantity
from stochexp_cli.process.statistics import Statistic
from stochexp_cli.symbolic.balls import midpoint, snapped
from stochexp_cli.symbolic.expr import ONE, Expr
from stochexp_cli.symbolic.precision import working_precision

# Balls lose some of these to cancellation, and must still fill a float.
BITS = 320


@dataclass(frozen=True)
class Request:
    """What the quantities of one call share."""

    # With each state measured from its boundary, as in `coordinates.from_boundaries`.
    process: Process
    stationary: tuple[str, ...]
    # None leaves it to each method.
    tolerance: float | None
    seed: int
    # For work that a method can use again for the next quantity.
    cache: dict[Hashable, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Problem:
    request: Request
    quantity: Quantity
    # The part of the model that the quantity needs, in the model's own variables, for messages.
    as_typed: Process

    @cached_property
    def process(self) -> Process:
        """The part of the request's process that the quantity needs."""
        return self.request.process.needed_for(self.quantity.observed)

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


class Status(Enum):
    FINAL = auto()
    # It rests on an assumption, and gives way to a later method that disagrees.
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
        return self.error <= tolerance * abs(self.value)


class Method:
    """Methods are tried in the order of their rank. None for a cell leaves it to the next."""

    rank: ClassVar[int]
    # The relative error that it aims for, unless another is asked.
    tolerance: ClassVar[float] = 1e-6
    # Whether it would notice that the far tails make a mean infinite, and a brief pulse in t.
    detects_heavy_tails: ClassVar[bool] = True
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

    def solve_all(
        self, asked: Sequence[tuple[Problem, Sequence[Expr]]]
    ) -> list[Sequence[Cell | None]]:
        """For a method that gains by taking the quantities together."""
        with working_precision(BITS):
            return [self.solve(problem, times) for problem, times in asked]

    def goal(self, request: Request) -> float:
        return request.tolerance or self.tolerance
