"""The grounds that a value needs: a model and a quantity that are defined, and a finite mean."""

from bisect import bisect_left
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from math import inf
from typing import TypeVar

from stochexp_cli.expectations.values.problem import Cell, Problem
from stochexp_cli.process.existence import FINITE, NOT_KNOWN, Finding, Verdict, existence, worst
from stochexp_cli.process.exits import Exit
from stochexp_cli.process.region import doubts_about_the_domain, region_of
from stochexp_cli.process.statistics import Mean
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.expr import ONE, Expr, whole_power

Answer = TypeVar("Answer")
FAR_TAIL = (
    "this mean is finite, but the far tail that the method leaves out is not known to be small"
)


def _by_time(
    spans: Mapping[Expr | None, float], doubt: Callable[[float], Answer]
) -> dict[Expr | None, Answer]:
    """The doubt at each time that has one. One that is open by some time stays so."""
    ordered = sorted(spans, key=spans.__getitem__)
    if not ordered or not (last := doubt(spans[ordered[-1]])):
        return {}
    first = bisect_left(ordered[:-1], True, key=lambda time: bool(doubt(spans[time])))
    return dict.fromkeys(ordered[first:], last)


def _spans(problem: Problem, times: Collection[Expr | None]) -> dict[Expr | None, float]:
    """For how long the paths matter. At a fixed start they do not."""
    lag = max((to_float(mean.lag) for mean in problem.statistic.means), default=0)
    spans = {time: inf if time is None else to_float(time) + lag for time in times}
    return {time: span for time, span in spans.items() if span or problem.request.stationary}


def _needs(mean: Mean, power: int) -> list[Expr]:
    """By Cauchy and Schwarz, a product's mean is finite if those of its factors' squares are."""
    if mean.level is not None:
        return [ONE]
    power *= len(mean.exprs)
    return [whole_power(expr, power) for expr in mean.exprs]


def verdicts(
    problem: Problem, means: Collection[Mean], times: Collection[Expr], power: int = 1
) -> dict[Expr | None, Verdict]:
    """At the times at which one of the means, or its power, is not shown to be finite."""
    request = problem.request

    def doubt(until: float) -> Verdict | None:
        verdict = worst(
            existence(request.part(mean.exprs), until, request.stationary, power > 1).of(expr)
            for mean in means
            for expr in _needs(mean, power)
        )
        if verdict.finding is Finding.INFINITE and any(mean.later is not None for mean in means):
            return NOT_KNOWN
        return None if verdict == FINITE else verdict

    found = _by_time(_spans(problem, times), doubt) if problem.process.covariance else {}
    return {time: verdict for time, verdict in found.items() if verdict}


def needing_squares(
    problem: Problem, times: Sequence[Expr], cells: Sequence[Cell | None], caveat: str
) -> list[Cell | None]:
    """For a method that cuts off the far tail. A bound on the squares shows that to be harmless."""
    means, valued = problem.statistic.means, [t for t, c in zip(times, cells, strict=True) if c]
    doubted = verdicts(problem, means, valued, power=2).keys() - verdicts(problem, means, valued)
    return [
        replace(cell, caveat=cell.caveat or caveat) if cell and time in doubted else cell
        for time, cell in zip(times, cells, strict=True)
    ]


def _doubts(problem: Problem, until: float) -> Sequence[Exit]:
    if found := doubts_about_the_domain(problem.as_typed, until):
        return found
    doubt = region_of(problem.as_typed, until).doubt_about_roots(problem.typed_exprs)
    cause = f"Paths are not shown to keep {doubt}."
    return [Exit(cause, "The quantity has a value only if they do.", False)] if doubt else []


def with_caveat(cell: Cell, caveat: str | None) -> Cell:
    if cell.value is None or not caveat:
        return cell
    caveat = caveat.rstrip(".")
    return replace(cell, caveat=f"{caveat}; also, {cell.caveat}" if cell.caveat else caveat)


def with_grounds(problem: Problem, cells: Mapping[Expr | None, Cell]) -> dict[Expr | None, Cell]:
    """Each value with a caveat for what is not shown. For a limit, the method sees to that."""
    result = dict(cells)
    # With no noise there is one path, and its solver sees where that ends.
    if not problem.as_typed.covariance:
        return result
    valued = {time: cell for time, cell in cells.items() if cell.value is not None}
    doubts = _by_time(_spans(problem, valued), lambda until: _doubts(problem, until))
    for shown in {cell.finite for cell in valued.values()}:
        times = [
            t
            for t, cell in valued.items()
            if cell.finite == shown and t is not None and t not in doubts
        ]
        means = [mean for mean in problem.statistic.means if mean not in shown]
        for time, verdict in verdicts(problem, means, times).items():
            result[time] = with_caveat(result[time], verdict.reason)
    for time, found in doubts.items():
        result[time] = with_caveat(result[time], " ".join(way.caveat for way in found))
        if any(way.voids_error for way in found):
            result[time] = replace(result[time], error=None)
    return result
