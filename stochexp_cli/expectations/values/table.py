"""`moments --at`: for each quantity and time, the first method that answers."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from stochexp_cli import reporting
from stochexp_cli.discovery import methods_in
from stochexp_cli.expectations.values import methods
from stochexp_cli.expectations.values.grounds import with_grounds
from stochexp_cli.expectations.values.problem import BITS, Cell, Method, Problem, Request, Status
from stochexp_cli.model.model import Model
from stochexp_cli.model.settings import require_values
from stochexp_cli.process.boundaries import Behaviour
from stochexp_cli.process.coordinates import from_boundaries
from stochexp_cli.process.domain import domain_of
from stochexp_cli.process.extension import extended, open_names
from stochexp_cli.process.forcing import forcing
from stochexp_cli.process.foregone import with_sure_outcomes
from stochexp_cli.process.process import Process
from stochexp_cli.process.quantities import Quantity
from stochexp_cli.simulation.levels import Sharing
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.expr import ZERO, Expr
from stochexp_cli.symbolic.precision import working_precision

# Two results disagree when they are this many errors apart.
_CLEARLY = 2
_NO_LIMIT = (
    "not found: no method gave a limit. They need closed moments, a linear model, or one or two "
    "states, and equations that are free of t. Try a large finite time"
)
_PULSE = "a coefficient changes so briefly in t that this method may have missed it"


@dataclass(frozen=True)
class Table:
    model: Model
    quantities: tuple[Quantity, ...]
    # None is infinity.
    times: tuple[Expr | None, ...]
    # By quantity, then by time.
    cells: list[list[Cell]]
    warnings: list[list[str | None]]
    stationary: tuple[str, ...]
    seed: int
    notes: tuple[str, ...]

    def listed_warnings(self) -> Iterator[str]:
        """Each once for each quantity, with its times."""
        for quantity, row in zip(self.quantities, self.warnings, strict=True):
            places: dict[str, list[str]] = {}
            for time, warning in zip(self.times, row, strict=True):
                if warning:
                    label = "inf" if time is None else f"{to_float(time):g}"
                    places.setdefault(warning, []).append(label)
            for warning, labels in places.items():
                listed = ", ".join(labels if len(labels) < 7 else [*labels[:3], "...", labels[-1]])
                yield f"{quantity.label} at t = {listed}: {warning}."


class _Answer(NamedTuple):
    cell: Cell
    method: Method


_Answers = dict[Expr | None, _Answer]


def _is_open(answer: _Answer | None, method: Method, request: Request) -> bool:
    if answer is None:
        return True
    if answer.cell.status is Status.FALLBACK:
        return not answer.cell.meets(max(method.goal(request), method.finest))
    return answer.cell.status is Status.UNPROVED and method.can_override


def _better(old: _Answer | None, new: _Answer) -> _Answer:
    if old is None:
        return new
    before, now = old.cell, new.cell
    if before.status is Status.UNPROVED:
        is_sound = now.status is Status.FINAL if now.value is None else not now.caveat
        return new if is_sound else old
    if before.error is None:
        return new
    if now.error is None or (now.caveat and not before.caveat):
        return old
    best = new if now.error < before.error else old
    # Where two methods disagree, one error is too small, and it cannot be told which.
    gap = abs((now.value or 0) - (before.value or 0))
    if gap > _CLEARLY * (now.error + before.error) and not (now.caveat or before.caveat):
        return best._replace(cell=replace(best.cell, error=gap + max(now.error, before.error)))
    return best


def _answers(problem: Problem, times: Collection[Expr | None]) -> _Answers:
    request, answers = problem.request, _Answers()
    for method in request.methods:
        left = [time for time in request.times if _is_open(answers.get(time), method, request)]
        needs_limit = None in times and _is_open(answers.get(None), method, request)
        if not (left or needs_limit) or not method.applies(problem):
            continue
        cells: dict[Expr | None, Cell | None] = {None: method.limit(problem)} if needs_limit else {}
        cells |= zip(left, method.solve(problem, left) if left else (), strict=True)
        for time, cell in cells.items():
            if cell is not None:
                answers[time] = _better(answers.get(time), _Answer(cell, method))
    if None in times:
        answers.setdefault(None, _Answer(Cell.missing(None, _NO_LIMIT), Method()))
    return answers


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
    return with_grounds(problem, cells)


def _warning(cell: Cell, goal: float) -> str | None:
    """Its caveat, or else that it has missed the tolerance."""
    if cell.caveat or cell.meets(goal):
        return cell.caveat
    return f"the relative error {goal:g} was not reached; the error that was is given"


def _boundary_notes(problems: Sequence[Problem]) -> Iterator[str]:
    """The equation alone does not say what happens at a regular boundary."""
    verbs = {Behaviour.REFLECTING: "is reflected at", Behaviour.ABSORBING: "stays at"}
    for process in dict.fromkeys(problem.as_typed for problem in problems):
        for end in domain_of(process).singular_boundaries if process.covariance else ():
            if end.behaviour in verbs:
                yield f"A path on which {end.state} reaches {end.label} {verbs[end.behaviour]} it."


def tabulate(
    model: Model,
    quantities: Sequence[Quantity],
    times: Sequence[Expr | None],
    stationary: tuple[str, ...],
    tolerance: float | None,
    seed: int,
    sharing: Callable[[], Sharing],
) -> Table:
    system = extended(model, quantities)
    typed = Process.of(system)
    fixed_starts = typed.starting_at(dict.fromkeys(stationary, ZERO)).start.values()
    require_values(open_names(replace(system, initial=tuple(fixed_starts)), quantities))
    process, moved = from_boundaries(typed, quantities)
    moved = moved if stationary else [with_sure_outcomes(process, quantity) for quantity in moved]
    ranked = list(methods_in(methods).values())
    finite = sorted({time for time in times if time is not None}, key=to_float)
    request = Request(process, stationary, finite, tolerance, seed, ranked, sharing)
    as_typed = replace(request, process=typed, _kept={})
    problems = [
        Problem(request, quantity, as_typed.part(original.observed), list(original.observed))
        for quantity, original in zip(moved, quantities, strict=True)
    ]
    rows, warnings = [], []
    with np.errstate(all="ignore"), reporting.bar("moments", len(problems)) as advance:
        for problem in problems:
            with working_precision(BITS):
                answers = _answers(problem, times)
                cells = _with_caveats(problem, answers)
            rows.append([cells[time] for time in times])
            warnings.append([_warning(cells[t], answers[t].method.goal(request)) for t in times])
            advance(1)
    notes = tuple(dict.fromkeys(_boundary_notes(problems)))
    return Table(model, tuple(quantities), tuple(times), rows, warnings, stationary, seed, notes)
