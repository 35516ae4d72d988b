"""Ordinary differential equations, solved at two tolerances so that the error is known.

The solvers are scipy's: Dormand and Prince's of order 8, and LSODA where that finds it stiff.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np
from flint import arb

from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.process.forcing import SAME_TIME, forcing
from stochexp_cli.process.process import Process

_TOLERANCES = (1e-10, 1e-13)
# The gap between the two solutions is the error of the coarser one. This is for its luck.
_SAFETY = 4
_MOST_EVALUATIONS = 300_000
_BLOWN_UP = 1e100


class _GaveUpError(Exception):
    pass


def _solved(
    slope: Callable[[float, Array], Array],
    start: Array,
    times: Sequence[float],
    tolerance: float,
    stiff: bool,
    longest_step: float,
    switches: Sequence[float],
) -> tuple[Array, float | None]:
    """The solution by time, nan where it was not reached; and when it blew up, if it did."""
    from scipy.integrate import DOP853, LSODA

    result, done = np.full((len(times), len(start)), np.nan), 0
    left = _MOST_EVALUATIONS if stiff else _MOST_EVALUATIONS // 20
    scale = max(float(np.abs(start).max()), 1.0)
    for first, last in pairwise([0.0, *switches, times[-1]]):
        # Each piece sees only its own branch, at its ends too.
        low, high = first * (1 + SAME_TIME), last * (1 - SAME_TIME * bool(len(switches)))

        def within(time: float, state: Array, low: float = low, high: float = high) -> Array:
            return slope(min(max(time, low), high), state)

        solver = (LSODA if stiff else DOP853)(
            within,
            first,
            start,
            last,
            rtol=tolerance,
            atol=tolerance * 1e-12,
            max_step=longest_step,
        )
        while solver.status == "running":
            if solver.nfev > left:
                raise _GaveUpError
            before, size = solver.t, float(np.abs(solver.y).max())
            solver.step()
            stuck = (
                solver.status == "failed" or solver.t == before or not np.isfinite(solver.y).all()
            )
            if stuck or size > _BLOWN_UP * scale:
                return result, before if stuck and size > 1e4 * scale else None
            while done < len(times) and times[done] <= solver.t:
                result[done] = solver.dense_output()(times[done])
                done += 1
        start, left = solver.y, left - solver.nfev
    return result, None


def integrate(
    slope: Callable[[float, Array], Array],
    start: Array,
    times: Sequence[float],
    process: Process,
    backwards: bool = False,
) -> tuple[list[list[arb] | None], float | None]:
    """Balls at each of the increasing positive `times`, or None; and the time of any blow-up.

    If `backwards`, the equation's time is the last of the times less the process's.
    """
    clock = forcing(process, times[-1])
    switches = sorted(times[-1] - clock.switches if backwards else clock.switches)
    for stiff in (False, True):
        with suppress(_GaveUpError):
            (coarse, _), (fine, blown_up) = (
                _solved(slope, start, times, tolerance, stiff, clock.longest_step, switches)
                for tolerance in _TOLERANCES
            )
            errors = _SAFETY * np.abs(fine - coarse) + _TOLERANCES[0] * (np.abs(fine) + 1e-12)
            rows = zip(fine.tolist(), errors.tolist(), strict=True)
            return [
                list(map(arb, v, e)) if np.isfinite(e).all() else None for v, e in rows
            ], blown_up
    return [None] * len(times), None
