"""Parameters that place a change in time, as c and w do in 1/(1 + exp((c - t)/w)).

The likelihood has a peak wherever the data change, so the place is swept over their span at a few
widths. Teräsvirta (1994) starts smooth transitions from such a grid.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from stochexp_cli.estimation.optimiser import Sweep
from stochexp_cli.estimation.transition.breaks import shapes_in_time
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.calculus import as_polynomial
from stochexp_cli.symbolic.conditions import indicators_in
from stochexp_cli.symbolic.expr import ZERO, Expr
from stochexp_cli.symbolic.powers import reciprocal
from stochexp_cli.symbolic.ring import simplify
from stochexp_cli.symbolic.singularities import nested

# A width, as a share of the span, and the places tried with it. They are at most a width apart.
_GRIDS = {1 / 4: 8, 1 / 16: 16, 1 / 64: 64}
# Of a kink, or of a change whose width is given.
_PLACES = 32
# Over so many widths a logistic function makes three quarters of its rise.
_SHARP = 4


def _switches(process: Process) -> Iterator[dict[int, Expr]]:
    """What is linear in t in a condition, as in max(0, t - c) and max(0, sin(t - c))."""
    for expr in nested(base.args[0] for base in indicators_in(process.coefficients)):
        if (terms := as_polynomial(expr, TIME_NAME)) and max(terms) == 1:
            yield terms


def _widths(lead: Expr, degree: int, span: float) -> Iterator[tuple[dict[str, float], int]]:
    """The value of the name in the leading coefficient for each width, and its count of places."""
    if len(names := sorted(lead.symbols())) != 1:
        yield from [({}, _PLACES)] * (not names)
        return
    at_one, at_two = Numeric([lead], names)(np.array([1.0, 2.0]))[0]
    power = np.log2(at_two / at_one)
    for share, count in _GRIDS.items() if np.isfinite(power) and power else ():
        yield {names[0]: ((share * span) ** -degree / abs(at_one)) ** (1 / power)}, count


def _placed(
    shapes: Iterable[dict[int, Expr]], names: Sequence[str]
) -> Iterator[tuple[str, dict[int, Expr], Expr, int]]:
    """The parameter that places each, its centre by powers of that, its lead and its degree."""
    for terms in shapes:
        degree = max(terms)
        lead = terms[degree]
        centre = simplify(-terms.get(degree - 1, ZERO) * reciprocal(lead.scaled(degree)))
        own = sorted(centre.symbols() - lead.symbols())
        is_open = len(own) == 1 and centre.symbols() | lead.symbols() <= set(names)
        if is_open and max(line := as_polynomial(centre, own[0]) or {0: ZERO}) == 1:
            yield own[0], line, lead, degree


def sharp_changes(process: Process, estimates: Mapping[str, float], step: float) -> Iterator[str]:
    """A caveat for each whose estimated width is far below a step. The data show only a jump."""
    for name, _, lead, degree in _placed(shapes_in_time(process), list(estimates)):
        (size,) = Numeric([lead], list(estimates))(*estimates.values())
        if lead.symbols() and abs(size) * step**degree > _SHARP**degree:
            yield (
                f"The change that {name} places is over within about one step, so the standard "
                f"errors of {name} and {', '.join(sorted(lead.symbols()))} do not hold."
            )


def sweeps_of(process: Process, names: Sequence[str], times: Array) -> list[Sweep]:
    found: dict[tuple[object, ...], Sweep] = {}
    for own, line, lead, degree in _placed((*shapes_in_time(process), *_switches(process)), names):
        for width, count in _widths(lead, degree, float(np.ptp(times))):
            offset, slope = Numeric([line.get(0, ZERO), line[1]], list(width))(*width.values())
            places = np.quantile(times, (np.arange(count) + 0.5) / count)
            held = {names.index(name): value for name, value in width.items()}
            sweep = Sweep(names.index(own), (places - offset) / slope, held)
            found.setdefault((sweep.index, *held, count), sweep)
    return list(found.values())
