"""Signs that a run's steps cannot follow the model, though no path was lost.

Stability is judged on the linear test equation dy = λ y dt + dW, with the eigenvalues of the
drift's Jacobian for λ (Kloeden and Platen, 1992, section 9.8).
"""

from collections.abc import Iterator
from itertools import count
from math import factorial

import numpy as np

from stochexp_cli import clock
from stochexp_cli.algebra.words import TIME
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.process.forcing import SAME_TIME, end_of_time, forcing
from stochexp_cli.simulation.grids import spectrum_along
from stochexp_cli.simulation.schemes import Scheme
from stochexp_cli.simulation.store import Store

_WATCHED_PATHS, _WATCHED_TIMES = 15, 9
# A variance that is doubled is no longer a bias of the kind that every scheme has.
_INFLATED = 2.0
# Euler's scheme for dy = -k y dt grows once k h is above this, and so does that of order 2.
_STIFF = 2.0
# A sine crosses its range about this often in half a period, which is Nyquist's limit.
_MOST_CHANGES = 1.5


def _watched(scheme: Scheme, store: Store, shown: int) -> tuple[Array, Array]:
    """A few times, and the first paths at them. The start stands in only if nothing else can."""
    thinned = [store.thinned(column, _WATCHED_PATHS, _WATCHED_TIMES) for column in range(shown)]
    times = thinned[0][0]
    states = np.zeros((len(scheme.states), *thinned[0][1].T.shape))
    states[:shown] = [values.T for _, values in thinned]
    inner = slice(1 if len(times) > 2 else 0, -1)
    return times[inner], states[:, inner]


def _sum_of_powers(log_ratio: Array, terms: int) -> Array:
    return np.where(log_ratio == 0, terms, np.expm1(terms * log_ratio) / np.expm1(log_ratio))


def _instability(scheme: Scheme, store: Store, shown: int) -> Iterator[str]:
    spectrum = spectrum_along(scheme.process, TIME, *_watched(scheme, store, shown))
    z = spectrum * store.until / store.steps
    stiffness = float(np.median(np.abs(z).max(axis=-1), axis=1).max())
    # A linearisation that grows at some rate lasts no longer than one that decays at that rate.
    z = -np.abs(z.real) + 1j * z.imag
    dropped = next(power for power in count(1) if not scheme.order.keeps((TIME,) * power))
    gain = np.abs(sum(z**power / factorial(power) for power in range(dropped)))
    ours, exact = (_sum_of_powers(2 * log, store.steps) for log in (np.log(gain), z.real))
    if stiffness > _STIFF:
        yield (
            f"a step is {stiffness:.3g} times the drift's shortest time scale, which makes the "
            "scheme unstable. Take more --steps."
        )
    elif np.median((ours / exact).max(axis=-1)) > _INFLATED:
        yield (
            "at this step the scheme is unstable, or nearly so: it damps the drift's motion too "
            "little, and can more than double a variance. Take more --steps."
        )


def _unseen_in_time(scheme: Scheme, store: Store) -> Iterator[str]:
    end, is_pole = end_of_time(scheme.process, store.until)
    if is_pole and end < store.until * (1 - SAME_TIME):
        yield (
            f"a coefficient divides by 0 at t = {clock.reading(end)}, and the steps pass over "
            "that time. The paths cannot be trusted from there on."
        )
    # No step follows a pole at the last time, such as a bridge's.
    elif end > store.until * (1 + SAME_TIME):
        timed = forcing(scheme.process, store.until)
        steps = np.linspace(0, store.until, min(store.steps, len(timed.times)) + 1)
        changes = np.diff(np.interp(steps, timed.times, timed.changes))
        if changes.max() * len(changes) / store.steps > _MOST_CHANGES:
            yield (
                f"near t = {clock.reading(steps[changes.argmax()], 3)} a coefficient changes with "
                "t faster than the steps can follow. Take more --steps."
            )


def doubts(scheme: Scheme, store: Store, shown: int, has_lost_paths: bool) -> tuple[str, ...]:
    """`shown` of the store's columns are states. Lost paths say enough about stability."""
    unstable = () if has_lost_paths else _instability(scheme, store, shown)
    return (*unstable, *_unseen_in_time(scheme, store))
