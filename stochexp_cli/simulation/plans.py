"""Which scheme to estimate means with, and on what grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from stochexp_cli.errors import TooLargeError
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.simulation.grids import PilotRun, divided
from stochexp_cli.simulation.schemes import Order, derive
from stochexp_cli.simulation.stepping import InitialLaw, Stepper, Taylor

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
    is_too_stiff: bool = False


def _second_order(pilot: PilotRun) -> tuple[Taylor, bool]:
    """The scheme of weak order 2 unless it is very long, and whether it has that order."""
    try:
        stepper = Taylor(derive(pilot.euler.process, Order("weak", Fraction(2)), _LONGEST_SCHEME))
    except TooLargeError:
        return Taylor(pilot.euler), False
    return stepper, not stepper.boundaries


def plan_for(initial: InitialLaw, times: Sequence[float], work: float) -> Plan:
    """`work` bounds the grid's steps times the cost of one."""
    pilot, until = PilotRun(initial), max(times, default=0.0)
    if not until:
        return Plan(pilot.trapezoid, np.zeros(1))
    scales = pilot.time_scales(until)
    needed = scales.explicit_steps
    if scales.slow_rate is not None and needed > _STIFF:
        grid = scales.graded(times, min(scales.slow_rate * until, work))
        if len(grid) < min(needed / 4, work / pilot.exponential.cost):
            return Plan(pilot.exponential, grid)
    stepper, is_smooth = _second_order(pilot)
    if needed * stepper.cost > work:
        stepper, is_smooth = Taylor(pilot.euler), False
    if needed * stepper.cost > work:
        grid = scales.implicit(times, work / pilot.trapezoid.cost)
        return Plan(pilot.trapezoid, grid, is_too_stiff=True)
    grid = scales.explicit(times, _FEWEST_STEPS)
    # Near a boundary the bias takes its limiting form only at shorter steps.
    if stepper.boundaries and 2 * len(grid) < min(_STIFF, work / stepper.cost):
        grid = divided(grid, 2)
    return Plan(stepper, grid, is_smooth)


def quick_plan_for(initial: InitialLaw, times: Sequence[float]) -> tuple[Stepper, Array]:
    """Stable and cheap, with no promise of accuracy."""
    pilot = PilotRun(initial)
    if not max(times):
        return pilot.trapezoid, np.zeros(1)
    scales = pilot.time_scales(max(times))
    if scales.explicit_steps > _STIFF:
        return pilot.trapezoid, scales.implicit(times, 2 * _STIFF)
    stepper = Taylor(pilot.euler) if pilot.trapezoid.boundaries else pilot.trapezoid
    return stepper, divided(scales.explicit(times, 16), 2)
