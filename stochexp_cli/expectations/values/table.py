"""`moments --at`: for each quantity and time, the first method that answers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stochexp_cli import reporting
from stochexp_cli.discovery import methods_in
from stochexp_cli.expectations.values import methods
from stochexp_cli.expectations.values.choice import Answers, best_answers
from stochexp_cli.expectations.values.grounds import with_grounds
from stochexp_cli.expectations.values.problem import BITS, Cell, Problem, Request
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
                    label = "inf" if time is None else f"{to_float(time):.9g}"
                    places.setdefault(warning, []).append(label)
            for warning, labels in places.items():
                listed = ", ".join(labels if len(labels) < 7 else [*labels[:3], "...", labels[-1]])
                yield f"{quantity.label} at t = {listed}: {warning}."


def _with_caveats(problem: Problem, answers: Answers) -> dict[Expr | None, Cell]:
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
    parts = [typed.needed_for(quantity.observed) for quantity in quantities]
    shared = {part.variables: part for part in parts}
    problems = [
        Problem(request, quantity, shared[part.variables], list(original.observed))
        for quantity, original, part in zip(moved, quantities, parts, strict=True)
    ]
    rows, warnings = [], []
    with np.errstate(all="ignore"), reporting.bar("moments", len(problems)) as advance:
        for problem in problems:
            with working_precision(BITS):
                answers = best_answers(problem, times)
                cells = _with_caveats(problem, answers)
            rows.append([cells[time] for time in times])
            warnings.append([_warning(cells[t], answers[t].method.goal(request)) for t in times])
            advance(1)
    notes = tuple(dict.fromkeys(_boundary_notes(problems)))
    return Table(model, tuple(quantities), tuple(times), rows, warnings, stationary, seed, notes)
