"""Where functions of one variable change sign or turn, from samples and then by zooming in."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stochexp_cli.numeric.evaluator import Array

# Each zoom narrows a bracket at least 16 times, so these reach the last digit.
_SAMPLES, _ZOOMS = 33, 13
# More turns than this would take seconds.
MOST_TURNS = 5000


def _zoomed(
    function: Callable[[Array], Array], low: Array, high: Array, sense: Array | None
) -> Array:
    """To the change of sign, or else to the peak of `sense` times the function."""
    rows, shares = np.arange(len(low)), np.linspace(0, 1, _SAMPLES)
    for _ in range(_ZOOMS if len(low) else 0):
        points = low[:, None] + (high - low)[:, None] * shares
        points[:, -1] = high
        values = function(points.ravel()).reshape(points.shape)
        if sense is None:
            last = np.maximum(np.argmax((values > 0) != (values[:, :1] > 0), axis=1), 1)
            first = last - 1
        else:
            best = np.argmax(np.nan_to_num(sense[:, None] * values, nan=-np.inf), axis=1)
            first, last = np.maximum(best - 1, 0), np.minimum(best + 1, _SAMPLES - 1)
        low, high = points[rows, first], points[rows, last]
    return high


def highest(function: Callable[[Array], Array], points: Array) -> Array:
    """For each row of rising points, the function's peak beside the highest of them."""
    rows, shares = np.arange(len(points)), np.linspace(0, 1, _SAMPLES)
    # At a smooth peak, half the digits of the place give all those of the height.
    for _ in range(_ZOOMS // 2):
        best = np.argmax(np.nan_to_num(function(points), nan=-np.inf), axis=1)
        low, high = (points[rows, np.clip(best + k, 0, points.shape[1] - 1)] for k in (-1, 1))
        points = low[:, None] + (high - low)[:, None] * shares
    return np.asarray(function(points).max(axis=1))


def places_of_turns(values: Array) -> tuple[Any, Any]:
    """The samples just before and just after each peak or trough."""
    rises = np.diff(values)
    # A change within rounding is no rise.
    moving = np.flatnonzero(np.abs(rises) > 1e-13 * np.abs(values[1:]))
    before = np.flatnonzero(np.diff(np.sign(rises[moving])))
    return moving[before], moving[before + 1] + 1


def turns_and_roots(function: Callable[[Array], Array], points: Array) -> tuple[Array, Array]:
    """Between these rising points. Two roots close together are found by the turn between them."""
    values = function(points)
    first, last = (
        places[: len(places) * (len(places) <= MOST_TURNS)] for places in places_of_turns(values)
    )
    turns = _zoomed(
        function, points[first], points[last], np.sign(values[first + 1] - values[first])
    )
    if len(turns):
        points = np.union1d(points, turns)
        values = function(points)
    changes = np.flatnonzero(np.diff(values > 0))
    return turns, _zoomed(function, points[changes], points[changes + 1], None)
