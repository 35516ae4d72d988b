"""`moments --at`: for each quantity and time, the first method that answers."""

from bisect import bisect_left
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple

import numpy as np

from stochexp_cli import reporting
from stochexp_cli.discovery import methods_in
from stochexp_cli.expectations.values import methods
from stochexp_cli.expectations.values.existence import checked_for_existence
from stochexp_cli.expectations.values.forcing import forcing
from stochexp_cli.expectations.values.problem import BITS, Cell, Method, Problem, Request, Status
from stochexp_cli.model.model import Model
from stochexp_cli.model.settings import require_values
from stochexp_cli.process.coordinates import from_boundaries
from stochexp_cli.process.exits import Exit, exits
from stochexp_cli.process.extension import extended, open_names
from stochexp_cli.process.process import Process
from stochexp_cli.process.quantities import Quantity
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.expr import ZERO, Expr
from stochexp_cli.symbolic.precision import working_precision

# Two results differ clearly when they, or their errors, are this many errors apart.
_CLEARLY = 3
# An error can be no small share of a value that is 0. This share of the tolerance then serves.
_ERROR_OF_ZERO = 1e-3
_PULSE = "a coefficient changes so briefly in t that this method may have missed it"


@dataclass(frozen=True)
class Table:
    model: Model
    quantities: tuple[Quantity, ...]
    # None is infinity.
    times: tuple[Expr | None, ...]
    # By quantity, then by time.
    cells: list[list[Cell]]
    stationary: tuple[str, ...]
    seed: int
    warnings: tuple[str, ...]


class _Answer(NamedTuple):
    cell: Cell
    method: Method


_Answers = dict[Expr | None, _Answer]


def _is_open(answer: _Answer | None, method: Method) -> bool:
    if answer is None or answer.cell.status is Status.FALLBACK:
        return True
    return answer.cell.status is Status.UNPROVED and method.can_override


def _better(old: _Answer | None, new: _Answer) -> _Answer:
    if old is None:
        return new
    before, now = old.cell, new.cell
    if before.status is Status.FALLBACK:
        if before.error is None or not now.error or now.caveat:
            return new
        return old if _CLEARLY * before.error < now.error else new
    if now.status is not Status.FINAL:
        return old
    if now.value is None or abs(now.value - (before.value or 0)) <= _CLEARLY * (now.error or 0):
        return old._replace(cell=replace(before, status=Status.FINAL))
    return new


def _try(
    method: Method, asked: Sequence[tuple[Problem, _Answers]], times: set[Expr | None]
) -> None:
    finite = sorted((time for time in times if time is not None), key=to_float)
    pending = []
    for problem, answers in asked:
        left = [time for time in finite if _is_open(answers.get(time), method)]
        needs_limit = None in times and _is_open(answers.get(None), method)
        if not (left or needs_limit) or not method.applies(problem):
            continue
        if left:
            pending.append((problem, left, answers))
        with working_precision(BITS):
            if needs_limit and (limit := method.limit(problem)):
                answers[None] = _better(answers.get(None), _Answer(limit, method))
    rows = method.solve_all([(problem, left) for problem, left, _ in pending]) if pending else []
    for (_, left, answers), cells in zip(pending, rows, strict=True):
        for time, cell in zip(left, cells, strict=True):
            if cell is not None:
                answers[time] = _better(answers.get(time), _Answer(cell, method))


def _with_caveats(problem: Problem, answers: _Answers) -> dict[Expr | None, Cell]:
    """Adds what the methods cannot see for themselves."""
    cells = {time: answer.cell for time, answer in answers.items()}
    unchecked = [
        time for time, answer in answers.items() if time and not answer.method.detects_pulses
    ]
    if unchecked and forcing(problem.process, max(map(to_float, unchecked))).has_pulse:
        cells |= {
            time: replace(cells[time], caveat=cells[time].caveat or _PULSE) for time in unchecked
        }
    cells |= checked_for_existence(
        problem, {t: cells[t] for t in cells if not answers[t].method.detects_heavy_tails}
    )
    found = _exits_by_time(problem, cells)
    return {time: _with_exits(cell, found.get(time, ())) for time, cell in cells.items()}


def _exits_by_time(
    problem: Problem, times: Collection[Expr | None]
) -> dict[Expr | None, tuple[Exit, ...]]:
    process = problem.as_typed
    # With no noise there is one path, and its solver sees where that ends.
    if not process.covariance:
        return {}
    if not problem.is_plain:
        return dict.fromkeys(times, exits(process))
    later = {time: inf if time is None else to_float(time) for time in times if time != ZERO}
    ordered = sorted(later, key=later.__getitem__)
    if not (ordered and process.is_timed):
        return dict.fromkeys(ordered, exits(process))
    # A search takes milliseconds, and an exit that is open by one time is so by every later one.
    first = bisect_left(ordered, True, key=lambda time: bool(exits(process, later[time])))
    if not (affected := ordered[first:]):
        return {}
    # The search over the longest span can miss what that over a shorter one found.
    found = exits(process, later[affected[-1]]) or exits(process, later[affected[0]])
    return dict.fromkeys(affected, found)


def _with_exits(cell: Cell, found: Sequence[Exit]) -> Cell:
    if cell.value is None or not found:
        return cell
    leaving = " ".join(way.caveat for way in found).rstrip(".")
    return replace(
        cell,
        error=None if any(way.voids_error for way in found) else cell.error,
        caveat=f"{leaving}; also, {cell.caveat}" if cell.caveat else leaving,
    )


def _warnings(quantity: Quantity, rows: Sequence[tuple[Expr | None, Cell, float]]) -> Iterator[str]:
    """From each time's cell and tolerance."""
    places: dict[str, list[str]] = {}
    for time, cell, goal in rows:
        is_zero = (
            cell.error is not None and abs(cell.value or 0) <= cell.error < _ERROR_OF_ZERO * goal
        )
        if cell.caveat or not (cell.meets(goal) or is_zero):
            missed = f"the relative error {goal:g} was not reached; the error that was is given"
            label = "inf" if time is None else f"{to_float(time):g}"
            places.setdefault(cell.caveat or missed, []).append(label)
    for cause, labels in places.items():
        listed = ", ".join(labels if len(labels) < 7 else [*labels[:3], "...", labels[-1]])
        yield f"{quantity.label} at t = {listed}: {cause}."


def tabulate(
    model: Model,
    quantities: Sequence[Quantity],
    times: Sequence[Expr | None],
    stationary: tuple[str, ...],
    tolerance: float | None,
    seed: int,
) -> Table:
    system = extended(model, quantities)
    typed = Process.of(system)
    fixed_starts = typed.starting_at(dict.fromkeys(stationary, ZERO)).start.values()
    require_values(open_names(replace(system, initial=tuple(fixed_starts)), quantities))
    process, moved = from_boundaries(typed, quantities)
    request = Request(process, stationary, tolerance, seed)
    asked = [
        (Problem(request, quantity, typed.needed_for(original.observed)), _Answers())
        for quantity, original in zip(moved, quantities, strict=True)
    ]
    ranked, rows, warnings = methods_in(methods).values(), [], list[str]()
    with np.errstate(all="ignore"), reporting.bar("moments", len(ranked)) as advance:
        for method in ranked:
            _try(method, asked, set(times))
            advance(1)
        for problem, answers in asked:
            cells = _with_caveats(problem, answers)
            rows.append([cells[time] for time in times])
            with_goals = [(t, cells[t], answers[t].method.goal(request)) for t in times]
            warnings += _warnings(problem.quantity, with_goals)
    return Table(model, tuple(quantities), tuple(times), rows, stationary, seed, tuple(warnings))
