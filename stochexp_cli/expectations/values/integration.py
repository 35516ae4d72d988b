"""Ordinary differential equations, solved at two tolerances so that the error is known.

The solvers are scipy's: Dormand and Prince's of order 8, and LSODA where that finds it stiff.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
from flint import arb

from stochexp_cli.expectations.values.forcing import forcing
from stochexp_cli.numeric.evaluator import Array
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
) -> tuple[Array, float | None]:
    """The solution by time, nan where it was not reached; and when it blew up, if it did."""
    from scipy.integrate import DOP853, LSODA

    result, blown_up = np.full((len(times), len(start)), np.nan), None
    most = _MOST_EVALUATIONS if stiff else _MOST_EVALUATIONS // 20
    scale = max(float(np.abs(start).max()), 1.0)
    solver = (LSODA if stiff else DOP853)(
        slope, 0.0, start, times[-1], rtol=tolerance, atol=tolerance * 1e-12, max_step=longest_step
    )
    done = 0
    while done < len(times) and solver.status == "running":
        if solver.nfev > most:
            raise _GaveUpError
        before, size = solver.t, float(np.abs(solver.y).max())
        solver.step()
        stuck = solver.status == "failed" or solver.t == before or not np.isfinite(solver.y).all()
        if stuck or size > _BLOWN_UP * scale:
            blown_up = before if stuck and size > 1e4 * scale else None
            break
        while done < len(times) and times[done] <= solver.t:
            result[done] = solver.dense_output()(times[done])
            done += 1
    return result, blown_up


def integrate(
    slope: Callable[[float, Array], Array], start: Array, times: Sequence[float], process: Process
) -> tuple[list[list[arb] | None], float | None]:
    """Balls at each of the increasing positive `times`, or None; and the time of any blow-up."""
    longest_step = forcing(process, times[-1]).longest_step
    for stiff in (False, True):
        with suppress(_GaveUpError):
            (coarse, _), (fine, blown_up) = (
                _solved(slope, start, times, tol, stiff, longest_step) for tol in _TOLERANCES
            )
            errors = _SAFETY * np.abs(fine - coarse) + _TOLERANCES[0] * (np.abs(fine) + 1e-12)
            rows = zip(fine.tolist(), errors.tolist(), strict=True)
            return [
                list(map(arb, v, e)) if np.isfinite(e).all() else None for v, e in rows
            ], blown_up
    return [None] * len(times), None
