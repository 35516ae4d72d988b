"""What every method is asked, and what it answers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import isfinite, nan, ulp

from flint import arb

from stochexp_cli.model.model import Model
from stochexp_cli.model.scope import HORIZON
from stochexp_cli.process.process import Dynamics
from stochexp_cli.process.quantities import Quantity, part_name
from stochexp_cli.process.statistics import from_means
from stochexp_cli.symbolic.balls import midpoint, propagated, snapped, to_ball
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.display import bracketed
from stochexp_cli.symbolic.expr import ONE, Expr, symbol


@dataclass(frozen=True)
class Mean:
    """E[now(t) * later(t + lag)]."""

    now: Expr
    later: Expr | None = None
    lag: Expr | None = None


@dataclass(frozen=True)
class Cell:
    """One quantity at one time."""

    value: float | None
    error: float | None
    method: str | None
    # Why there is no value, or why the error may not hold.
    doubt: str | None = None

    def meets(self, tolerance: float) -> bool:
        return (
            self.value is not None
            and self.error is not None
            and self.error <= tolerance * abs(self.value)
        )


def cell_of(ball: arb, method: str) -> Cell:
    ball = snapped(ball)
    value, error = float(ball.mid()), float(ball.rad())
    if not ball.is_finite():
        return Cell(None, None, method, "the formula is undefined there, as when a variance is 0")
    if not isfinite(value):
        return Cell(
            None, None, method, f"it is about {ball.str(6, radius=False)}, too large for a float"
        )
    return Cell(value, error * (1 + 1e-6) + ulp(value) if not ball.is_zero() else 0.0, method)


def mean_name(index: int) -> str:
    return f"mean/{index}"


@dataclass(frozen=True)
class Problem:
    model: Model
    whole: Dynamics
    quantity: Quantity
    stationary: tuple[str, ...]

    @cached_property
    def dynamics(self) -> Dynamics:
        return self.whole.needed_for(self.quantity.observed)

    @cached_property
    def _in_means(self) -> tuple[list[Mean], list[Expr]]:
        names: dict[Mean, Expr] = {}

        def mean(*key: Expr) -> Expr:
            return names.setdefault(Mean(*key), symbol(mean_name(len(names))))

        def value(part: Quantity) -> Expr:
            if part.operator != "autocov":
                return from_means(part, mean)
            now, later, lag = part.arguments
            return mean(now, later, lag) - mean(now) * mean(ONE, later, lag)

        parts = list(map(value, self.quantity.leaves))
        return list(names), parts

    @property
    def means(self) -> list[Mean]:
        return self._in_means[0]

    @property
    def is_at_one_time(self) -> bool:
        return all(mean.later is None for mean in self.means)

    def _outer(self, time: Expr | None) -> Expr:
        return Substitution({} if time is None else {HORIZON: time})(self.quantity.formula)

    @property
    def parts(self) -> list[Expr]:
        """Each part of the quantity in the names of the `means`."""
        return self._in_means[1]

    @property
    def _parts(self) -> dict[str, Expr]:
        return {part_name(i): part for i, part in enumerate(self.parts)}

    def formula(self, time: Expr | None) -> Expr:
        """The quantity in the names of its `means`, only to be evaluated."""
        return bracketed(self._outer(time), self._parts)

    def plain_formula(self, time: Expr) -> Expr:
        return Substitution(self._parts)(self._outer(time))

    def from_means(self, time: Expr | None, means: Sequence[arb]) -> arb:
        balls = {mean_name(i): mean for i, mean in enumerate(means)}
        return self.from_parts(time, [propagated(part, balls) for part in self.parts])

    def from_parts(self, time: Expr | None, parts: Sequence[arb]) -> arb:
        return propagated(
            self._outer(time), {part_name(i): snapped(p) for i, p in enumerate(parts)}
        )

    def number(self, time: Expr | None, means: Sequence[float]) -> float:
        """The quantity from plain numbers, or nan."""
        if not all(map(isfinite, means)):
            return nan
        values = {mean_name(i): midpoint(arb(float(m))) for i, m in enumerate(means)}
        return float(to_ball(bracketed(self.formula(time), values)))

    def centred(self, centre: Callable[[Expr], float]) -> "Problem":
        """The same quantity, with less to cancel: a spread does not change with a shift."""

        def shifted(part: Quantity) -> Quantity:
            count = {"var": 1, "cov": 2, "cumulant": int(part.arguments[-1] != ONE)}.get(
                part.operator, 0
            )
            shifts = [centre(expr) for expr in part.arguments[:count]]
            moved = (
                e - midpoint(arb(s if isfinite(s) else 0))
                for e, s in zip(part.arguments, shifts, strict=False)
            )
            return replace(
                part,
                arguments=(*moved, *part.arguments[count:]),
                parts=tuple(map(shifted, part.parts)),
            )

        return replace(self, quantity=shifted(self.quantity))
