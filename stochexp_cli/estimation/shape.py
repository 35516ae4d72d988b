"""What the profiles through the estimates show: a flat or lopsided likelihood, and intervals."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from stochexp_cli.estimation.climbing import Climb
from stochexp_cli.estimation.parameters import ParameterSpace, WithinDomain
from stochexp_cli.estimation.problem import TOLERANCE, Fitted
from stochexp_cli.estimation.profile import Profile, is_flat, is_lopsided
from stochexp_cli.numeric.evaluator import Array

# Estimates within so many standard errors, and standard errors within this share of each other.
_NEAR, _ALIKE = 3, 0.2


def _profiles(fitted: Fitted, space: ParameterSpace, index: int, rough: bool) -> list[Profile]:
    """Downwards, and upwards."""
    estimator, point, units = fitted.estimator, fitted.estimates, space.bounds.units
    objective, top = WithinDomain(estimator.objective, space), fitted.value
    if rough and estimator.rough:
        objective = WithinDomain(estimator.rough, space)
        top = objective.derivatives(point).value
    path = np.nan_to_num(fitted.covariance[index] / fitted.errors[index])
    if not path[index]:
        size = max(abs(point - units.origins)[index], units.sizes_at(point)[index])
        path[index] = min(fitted.local.scales[index], size / 4)
    return [Profile(objective, space.bounds, point, top, index, side * path) for side in (-1, 1)]


def _guide(fitted: Fitted, space: ParameterSpace) -> Fitted:
    """On a long series, the same fit by a surrogate, if that has the same shape at its top."""
    if len(surrogates := fitted.estimator.surrogates) < 2:
        return fitted
    estimator = replace(fitted.estimator, objective=surrogates[-1], rough=None)
    guide = Climb(fitted.request, fitted.method, estimator, space, {}).finished(fitted.estimates)
    is_near = np.abs(guide.estimates - fitted.estimates) < _NEAR * fitted.errors
    is_alike = np.abs(guide.errors / fitted.errors - 1) < _ALIKE
    return guide if (is_near & is_alike).all() else fitted


def _doubts(fitted: Fitted, reaches: Array, is_followed: Any) -> Iterator[str]:
    names = np.array(fitted.names, str)
    if len(flat := names[is_flat(reaches) | np.isinf(fitted.intervals).any(axis=1)]):
        advice = " --profile gives intervals that allow for this." * (not fitted.request.profile)
        yield (
            f"The likelihood is flat in {', '.join(flat)}: values far outside the symmetric "
            f"interval fit almost as well, so the standard errors mislead.{advice}"
        )
    if len(lost := names[is_followed & np.isnan(fitted.intervals).any(axis=1)]):
        yield f"The profile of {', '.join(lost)} could not be followed to both its ends."


def with_shape(fitted: Fitted, space: ParameterSpace) -> tuple[Fitted, Array | None]:
    """Also gives a better point, if the profiles met one."""
    if not fitted.converged:
        return fitted, None
    is_profiled = fitted.request.profile and not fitted.estimator.is_quasi
    is_followed = is_profiled & (space.bounds.low < space.bounds.high)
    intervals, reaches, met = fitted.intervals.copy(), np.zeros(len(fitted.names)), []
    guide = _guide(fitted, space)
    for index, error in enumerate(fitted.errors):
        if np.isfinite(error) and fitted.estimator.is_likelihood:
            profiles = _profiles(guide, space, index, rough=True)
            met += profiles * (guide is fitted)
            reaches[index] = max(profile.shape() for profile in profiles)
        if is_followed[index]:
            met += (profiles := _profiles(fitted, space, index, rough=False))
            intervals[index] = [profile.end() for profile in profiles]
    lopsided = tuple(np.array(fitted.names, str)[is_lopsided(reaches)].tolist())
    fitted = replace(fitted, intervals=intervals, is_profiled=is_profiled, lopsided=lopsided)
    fitted = replace(fitted, caveats=(*fitted.caveats, *_doubts(fitted, reaches, is_followed)))
    if fitted.request.profile and not is_profiled:
        remark = "A quasi-likelihood's profile gives no intervals, so these are symmetric."
        fitted = replace(fitted, remarks=(*fitted.remarks, remark))
    gain, point = max((p.highest for p in met), key=lambda pair: pair[0], default=(0, None))
    return fitted, point if gain > TOLERANCE else None
