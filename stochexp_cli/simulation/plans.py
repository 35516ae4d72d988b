"""Which scheme to estimate means with, and on what grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from stochexp_cli.errors import TooLargeError
from stochexp_cli.model.model import Model
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.simulation.grids import EULER, Scout, divided
from stochexp_cli.simulation.schemes import Order, derive
from stochexp_cli.simulation.stepping import Origin, Stepper, Taylor

# A scheme of order 2 that is longer than this is slower than Euler's with more steps.
_LONGEST_SCHEME = 5_000
_FEWEST_STEPS = 4
# Beyond this many explicit steps a model counts as stiff.
_STIFF = 200


@dataclass(frozen=True)
class Plan:
    stepper: Stepper
    # The coarsest that is stable. It holds the times that were asked for.
    grid: Array
    # Whether the bias should fall as h^2.
    is_smooth: bool = False
    # Whether the steps are too long for the bias to show as they are halved.
    is_rough: bool = False


def second_order(model: Model, origin: Origin) -> tuple[Taylor, bool]:
    """The scheme of weak order 2 unless it is very long, and whether it has that order."""
    try:
        scheme = derive(model, Order("weak", Fraction(2)), _LONGEST_SCHEME)
    except TooLargeError:
        return Taylor(derive(model, EULER), origin.typical), False
    stepper = Taylor(scheme, origin.typical)
    return stepper, not stepper.edges


def plan_for(model: Model, origin: Origin, times: Sequence[float], work: float) -> Plan:
    """`work` bounds the grid's steps times the cost of one."""
    scout, until = Scout(model, origin), max(times, default=0.0)
    if not until:
        return Plan(scout.trapezoid, np.zeros(1))
    survey = scout.survey(until)
    needed = survey.explicit_steps
    if survey.slow_rate is not None and needed > _STIFF:
        grid = survey.graded(times, min(survey.slow_rate * until, work))
        if len(grid) < min(needed / 4, work / scout.exponential.cost):
            return Plan(scout.exponential, grid)
    stepper, is_smooth = second_order(model, origin)
    if needed * stepper.cost > work:
        stepper, is_smooth = Taylor(scout.euler, origin.typical), False
    if needed * stepper.cost > work:
        grid = survey.implicit(times, work / scout.trapezoid.cost)
        return Plan(scout.trapezoid, grid, is_rough=True)
    grid = survey.explicit(times, _FEWEST_STEPS)
    # Near an edge the bias takes its limiting form only at shorter steps.
    if stepper.edges and 2 * len(grid) < min(_STIFF, work / stepper.cost):
        grid = divided(grid, 2)
    return Plan(stepper, grid, is_smooth)


def quick_plan_for(model: Model, origin: Origin, times: Sequence[float]) -> tuple[Stepper, Array]:
    """Stable and cheap, with no promise of accuracy."""
    scout = Scout(model, origin)
    if not max(times):
        return scout.trapezoid, np.zeros(1)
    survey = scout.survey(max(times))
    if survey.explicit_steps > _STIFF:
        return scout.trapezoid, survey.implicit(times, 2 * _STIFF)
    stepper = Taylor(scout.euler, origin.typical) if scout.trapezoid.edges else scout.trapezoid
    return stepper, divided(survey.explicit(times, 16), 2)
