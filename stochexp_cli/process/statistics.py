"""A statistic as a formula in plain means, which is all that any method computes."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from math import comb
from typing import Protocol, Self, TypeVar

from flint import arb

from stochexp_cli.errors import InputError
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.process.quantities import Operator, Quantity, part_name
from stochexp_cli.symbolic.balls import propagated, snapped
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.conditions import indicators_in
from stochexp_cli.symbolic.expr import ONE, ZERO, Expr, symbol
from stochexp_cli.symbolic.singularities import divisors


class _Algebra(Protocol):
    def __sub__(self, other: Self, /) -> Self: ...
    def __mul__(self, other: Self, /) -> Self: ...
    def __rmul__(self, factor: int, /) -> Self: ...


Value = TypeVar("Value", bound=_Algebra)


def check_in_means(quantities: Iterable[Quantity]) -> None:
    """Series, closed forms and fits take only smooth formulas in means."""
    for quantity in quantities:
        if quantity.has_quantile or indicators_in([quantity.formula]):
            raise InputError(
                f"--of {quantity.label}: a quantile, or a choice between statistics, has no "
                "formula in moments. 'moments --at' gives its value."
            )


def from_means(part: Quantity, mean: Callable[[Expr], Value]) -> Value:
    """A mean, a variance, a covariance or a cumulant, in whatever algebra `mean` gives."""
    first, last = part.arguments[0], part.arguments[-1]
    if part.operator in (Operator.EXPRESSION, Operator.MEAN):
        return mean(first)
    if part.operator in (Operator.VAR, Operator.COV):
        return mean(first * last) - mean(first) * mean(last)
    # k_n = m_n - sum_j C(n - 1, j - 1) k_j m_(n-j) (Smith, 1995)
    moments: list[Value] = []
    cumulants: list[Value] = []
    raised = ONE
    for n in range(int(last.rational() or 0)):
        raised *= first
        value = moment = mean(raised)
        for j, lower in enumerate(cumulants):
            value -= comb(n, j) * (lower * moments[n - 1 - j])
        moments.append(moment)
        cumulants.append(value)
    return cumulants[-1]


def observables(parts: Iterable[Quantity]) -> list[Expr]:
    """The expressions whose means `from_means` asks for."""
    asked: dict[Expr, Expr] = {}
    for part in parts:
        from_means(part, lambda expr: asked.setdefault(expr, ZERO))
    return list(asked)


@dataclass(frozen=True)
class Mean:
    """E[now(t)], or E[now(t) later(t + lag)]. With a level, it stands for a quantile of `now`."""

    now: Expr
    later: Expr | None = None
    lag: Expr = ZERO
    level: Expr | None = None

    @property
    def exprs(self) -> list[Expr]:
        return [self.now] if self.later is None else [self.now, self.later]

    def factors(self, time: Expr) -> list[tuple[Expr, Expr]]:
        """Each factor's time and expression."""
        return [(time, self.now), *([] if self.later is None else [(time + self.lag, self.later)])]


def _mean_name(index: int) -> str:
    return f"mean/{index}"


@dataclass(frozen=True)
class Statistic:
    means: tuple[Mean, ...]
    # The quantity's variances, cumulants and so on, each a polynomial in `names`.
    parts: tuple[Expr, ...]
    # The quantity in the names of its parts, and t.
    outer: Expr

    @staticmethod
    def of(quantity: Quantity) -> Statistic:
        names: dict[Mean, Expr] = {}

        def named(wanted: Mean) -> Expr:
            return names.setdefault(wanted, symbol(_mean_name(len(names))))

        def mean(*factors: Expr) -> Expr:
            return named(Mean(*factors))

        def in_means(part: Quantity) -> Expr:
            if part.has_quantile:
                return named(Mean(part.arguments[0], level=part.arguments[1]))
            if not part.has_lag:
                return from_means(part, mean)
            now, later, lag = part.arguments
            return mean(now, later, lag) - mean(now) * mean(ONE, later, lag)

        parts = tuple(map(in_means, quantity.leaves))
        return Statistic(tuple(names), parts, quantity.formula)

    @property
    def names(self) -> list[str]:
        """The symbols that stand for the `means`."""
        return list(map(_mean_name, range(len(self.means))))

    @staticmethod
    def only(mean: Mean) -> Statistic:
        return Statistic((mean,), (symbol(_mean_name(0)),), symbol(part_name(0)))

    @property
    def denominators(self) -> list[Statistic]:
        return [replace(self, outer=divisor) for divisor in divisors([self.outer])]

    def from_means(self, time: Expr | None, means: Sequence[arb]) -> arb:
        """Its value, with a radius that covers theirs. The time None is infinity."""
        values = dict(zip(self.names, means, strict=True))
        return self.from_parts(time, [propagated(part, values) for part in self.parts])

    def from_parts(self, time: Expr | None, parts: Sequence[arb]) -> arb:
        outer = Substitution({} if time is None else {TIME_NAME: time})(self.outer)
        return propagated(outer, {part_name(i): snapped(part) for i, part in enumerate(parts)})
