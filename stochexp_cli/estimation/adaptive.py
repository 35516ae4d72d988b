"""Minus the true log-likelihood, planned afresh wherever the search has moved far.

A plan is smooth in the parameters, so its derivatives are taken by central differences.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from itertools import islice

import numpy as np

from stochexp_cli.estimation.optimiser import Accuracy, Derivatives
from stochexp_cli.estimation.steps import Steps
from stochexp_cli.estimation.transition.approximation import Plan, Solver, planned
from stochexp_cli.estimation.units import Units
from stochexp_cli.numeric.evaluator import Array

# For the gradient, as a share of a parameter's size: about the cube root of the rounding error.
_SHARE = 1e-5
# In standard errors: the most that such a shift may span, and what it is then cut to.
_TOO_SHARP, _SHARP = 0.03, 1e-3
# A plan serves within so many standard errors, measured by the changes of the steps' terms.
_NEAR = 1.5
# A point that even a distant plan finds so much worse is not worth a plan of its own.
_HOPELESS = 50


@dataclass(frozen=True)
class _Centre:
    point: Array
    plan: Plan
    terms: Array

    def is_near(self, terms: Array) -> bool:
        return bool(np.linalg.norm(terms - self.terms) < _NEAR + min(self.plan.error, _NEAR))


def _changes(plan: Plan, point: Array, terms: Array, shift: Array) -> Array:
    """From one side, where the other lies outside the parameters' domain."""
    up, down = plan.terms(point + shift) - terms, terms - plan.terms(point - shift)
    sides = [side for side in (up, down) if np.isfinite(side).all()] or [up]
    return np.asarray(sum(sides) / len(sides))


def _scores(plan: Plan, point: Array, terms: Array, shifts: Array) -> Array:
    """Where the data fix some combination sharply, they are taken again along principal axes."""
    changes = np.empty((len(point), len(terms)))
    for index, shift in enumerate(np.diag(shifts)):
        changes[index] = _changes(plan, point, terms, shift)
    if len(point) and np.isfinite(changes).all():
        squares, axes = np.linalg.eigh(changes @ changes.T)
        if squares[-1] > _TOO_SHARP**2:
            shares = _SHARP / np.sqrt(np.maximum(squares, _SHARP**2))
            again = np.array([_changes(plan, point, terms, shifts * a) for a in (axes * shares).T])
            changes = axes / shares @ again if np.isfinite(again).all() else changes
    return changes / shifts[:, None]


class Adaptive:
    def __init__(
        self,
        solvers: Callable[[], Iterable[Solver]],
        steps: Steps,
        units: Units,
        tolerance: float,
        patience: float,
    ) -> None:
        self._steps, self._units = steps, units
        self._solvers, self._tolerance, self._patience = solvers, tolerance, patience
        # Those of the last derivatives, and of the last point.
        self._centre: _Centre | None = None
        self._last: tuple[bytes, _Centre, Array] | None = None

    def _at(self, point: Array, is_trial: bool) -> tuple[_Centre, Array]:
        """Each step's term, with the plan that gave it.

        A trial may be anywhere, so it gets little more effort than the last plan took.
        """
        if self._last and self._last[0] == point.tobytes():
            return self._last[1:]
        centre, solvers = self._centre, self._solvers()
        if centre is not None:
            terms = centre.plan.terms(point)
            if is_trial and not centre.terms.sum() - terms.sum() < _HOPELESS:
                return centre, terms
            solvers = islice(solvers, len(centre.plan.parts) + 1 if is_trial else None)
        if centre is None or not centre.is_near(terms):
            plan = planned(solvers, self._steps, point, self._tolerance, self._patience)
            centre = _Centre(point, plan, terms := plan.terms(point))
        if np.isfinite(terms).all():
            self._last = point.tobytes(), centre, terms
        return centre, terms

    def value(self, point: Array) -> float:
        return -float(self._at(point, is_trial=True)[1].sum())

    def _shifts(self, point: Array) -> Array:
        sizes, own = self._units.sizes_at(point), np.abs(point)
        return _SHARE * np.where(self._units.is_level, sizes + own / 100, own + sizes / 100)

    def derivatives(self, point: Array) -> Derivatives:
        centre, terms = self._at(point, is_trial=False)
        plan, shifts = centre.plan, self._shifts(point)
        scores = np.full((len(point), len(terms)), np.nan)
        if np.isfinite(terms).all():
            self._centre = centre
            scores = _scores(plan, point, terms, shifts)
        outer = scores @ scores.T

        def accuracy() -> Accuracy:
            errors = plan.errors(point)
            worst = errors.worst(min(errors.total / 2, len(terms)))
            return Accuracy(errors.total, plan.counts, np.sort(self._steps.rows[1, worst]))

        here = cache(lambda: plan.terms(point, cheaply=True))

        def rise(step: Array) -> float:
            return float((here() - plan.terms(point + step, cheaply=True)).sum())

        value, gradient = -float(terms.sum()), -scores.sum(axis=1)
        return Derivatives(value, gradient, outer, rise, accuracy, plan.error)
