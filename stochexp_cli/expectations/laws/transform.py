"""The logarithm of E exp(u.x) for an affine model, at many complex u at once.

Riccati's equations are solved by Gragg's midpoint rule, extrapolated to order 12 (Bulirsch and
Stoer, 1966). scipy has as good a solver, but importing it takes longer than a strip of options.
"""

from collections.abc import Callable
from itertools import pairwise
from math import prod
from typing import Any

import numpy as np

from stochexp_cli.process.affine import riccati_slopes
from stochexp_cli.process.forcing import SAME_TIME, forcing
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.balls import to_float

_COUNTS = (2, 4, 6, 8, 10, 12)
_BEST, _SECOND = (
    np.array(
        [prod(k * k / (k * k - j * j) for j in counts if j != k) * (k in counts) for k in _COUNTS]
    )
    for counts in (_COUNTS, _COUNTS[1:])
)
_MOST_STEPS = 1500
# A step shorter than this share of the longest so far has met a pole.
_AT_A_POLE = 1e-3


class NotFollowedError(Exception):
    """The equations blow up, or are too stiff."""


def _midpoint_rule(slope: Callable[[Any, Any], Any], time: float, state: Any, step: float) -> Any:
    """The change over the step, by row, count of parts and column. The counts go side by side."""
    parts, start = step / np.array(_COUNTS)[:, None], state[:, None]
    now = parts * slope(time, start)
    before = np.zeros_like(now)
    for k in range(1, _COUNTS[-1]):
        going = slice(k // 2, None)
        rates = slope(time + k * parts[going], start + now[:, going])
        following = before[:, going] + 2 * parts[going] * rates
        before[:, going], now[:, going] = now[:, going], following
    return now


def log_transform(process: Process, duals: Any, until: float, tolerance: float) -> Any:
    """The logarithms, and their errors. `duals` has a row for each state.

    The error adds up what each step would change at order 10, which is far more than it leaves.
    """
    slopes, clock = riccati_slopes(process), forcing(process, until)
    state = np.vstack([duals, np.zeros(duals.shape[1])])
    step, longest, steps, errors = until / 4, 0.0, 0, np.zeros(state.shape)
    for first, last in pairwise([0.0, *sorted(until - clock.switches), until]):

        def slope(time: Any, now: Any, first: float = first, last: float = last) -> Any:
            inside = np.minimum(
                np.maximum(time, first + SAME_TIME * until), last - SAME_TIME * until
            )
            result = np.empty_like(now)
            for row, values in enumerate(slopes(*now[:-1], until - inside)):
                result[row] = values
            return result

        time = first
        while time < last:
            if (steps := steps + 1) > _MOST_STEPS or step < _AT_A_POLE * longest:
                raise NotFollowedError
            length = min(step, clock.longest_step, last - time)
            changes = _midpoint_rule(slope, time, state, length)
            best, second = _BEST @ changes, _SECOND @ changes
            sizes = np.abs(state) + np.abs(best) + 1e-300
            sizes[-1] += 1
            excess = np.nan_to_num(np.abs(best - second) / sizes, nan=np.inf).max() / tolerance
            if excess <= 1:
                time = last if length == last - time else time + length
                errors += np.abs(best - second) + 1e-16 * np.abs(state + best)
                state, longest = state + best, max(longest, length)
            if excess > 1 or length == step:
                step = length * float(np.clip(0.8 * (excess + 1e-30) ** (-1 / 11), 0.2, 4))
    start = np.array([*(to_float(process.start[name]) for name in process.states), 1])
    return start @ state, np.abs(start) @ errors
