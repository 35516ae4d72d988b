"""Minus the true log-likelihood, planned afresh wherever the search has moved far.

A plan is smooth in the parameters, so its derivatives are taken by central differences.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from itertools import islice

import numpy as np

from stochexp_cli.estimation.optimiser import Accuracy, Derivatives, Terms
from stochexp_cli.estimation.parameters import ParameterSpace
from stochexp_cli.estimation.steps import Steps
from stochexp_cli.estimation.transition.approximation import Plan, Solver, planned
from stochexp_cli.numeric.evaluator import Array

# For the gradient, as a share of a parameter's size: about the cube root of the rounding error.
_SHARE = 1e-5
# The same for a curvature.
_WIDE = 0.01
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
    """Along each row of `shifts`, per its length. Where the data fix some combination sharply,
    they are taken again along principal axes.
    """
    changes = np.reshape([_changes(plan, point, terms, s) for s in shifts], (-1, len(terms)))
    if len(shifts) and np.isfinite(changes).all():
        squares, axes = np.linalg.eigh(changes @ changes.T)
        if squares[-1] > _TOO_SHARP**2:
            shares = _SHARP / np.sqrt(np.maximum(squares, _SHARP**2))
            again = np.array([_changes(plan, point, terms, a @ shifts) for a in (axes * shares).T])
            changes = axes / shares @ again if np.isfinite(again).all() else changes
    return np.asarray(changes / shifts.sum(axis=1)[:, None])


def _unseen_information(plan: Plan, point: Array, terms: Array, shift: Array, seen: float) -> float:
    """A parameter that one step alone informs has no score at its best value, but a curvature."""
    wide = shift * _WIDE / _SHARE
    if seen * wide.sum() ** 2 > _WIDE**2:
        return 0
    bend = float((2 * terms - plan.terms(point + wide) - plan.terms(point - wide)).sum())
    return bend / wide.sum() ** 2 if bend > _WIDE**2 else 0


class Adaptive:
    def __init__(
        self,
        solvers: Callable[[], Iterable[Solver]],
        steps: Steps,
        space: ParameterSpace,
        tolerance: float,
        patience: float,
    ) -> None:
        self._steps, self._units = steps, space.bounds.units
        # A plan is cut at the thresholds, so it holds for one value of them alone.
        self._is_held = np.isin(range(len(space.names)), list(space.thresholds))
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
        if centre is not None and (centre.point != point)[self._is_held].any():
            centre = None
        if centre is not None:
            terms = centre.plan.terms(point)
            if is_trial and not centre.terms.sum() - terms.sum() < _HOPELESS:
                return centre, terms
            solvers = islice(solvers, len(centre.plan.parts) + 2 if is_trial else None)
        if centre is None or not centre.is_near(terms):
            plan = planned(solvers, self._steps, point, self._tolerance, self._patience)
            centre = _Centre(point, plan, terms := plan.terms(point))
        if np.isfinite(terms).all():
            self._last = point.tobytes(), centre, terms
        return centre, terms

    def value(self, point: Array) -> float:
        return -float(self._at(point, is_trial=True)[1].sum())

    def derivatives(self, point: Array) -> Derivatives:
        centre, terms = self._at(point, is_trial=False)
        plan, shifts = centre.plan, np.diag(_SHARE * self._units.magnitudes(point))
        free = np.flatnonzero(~self._is_held)
        scores = np.full((len(point), len(terms)), np.nan)
        if np.isfinite(terms).all():
            self._centre = centre
            scores[self._is_held], scores[free] = 0, _scores(plan, point, terms, shifts[free])
        outer = scores @ scores.T
        for i in free if np.isfinite(outer).all() else ():
            outer[i, i] += _unseen_information(plan, point, terms, shifts[i], outer[i, i])

        def accuracy() -> Accuracy:
            errors = plan.errors(point)
            worst = errors.worst(min(errors.total / 2, len(terms)))
            return Accuracy(errors.total, plan.counts, np.sort(self._steps.rows[1, worst]))

        here = cache(lambda: plan.terms(point, cheaply=True))

        def rises(step: Array) -> Array:
            return np.asarray(here() - plan.terms(point + step, cheaply=True))

        value, gradient = -float(terms.sum()), -scores.sum(axis=1)
        return Derivatives(value, gradient, outer, Terms(scores, rises, accuracy), plan.error)
