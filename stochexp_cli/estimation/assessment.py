"""From a minimum to estimates, their covariance, and the reasons not to trust them."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import combinations, islice
from math import tau

import numpy as np

from stochexp_cli.estimation.optimiser import (
    Bounds,
    Minimum,
    Objective,
    hessian,
    informative,
)
from stochexp_cli.estimation.parameters import ParameterSpace
from stochexp_cli.estimation.problem import Covariance, Estimator, Fitted, Request
from stochexp_cli.estimation.profile import QUANTILE
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.calculus import as_polynomial

# In standard errors: a change from the next lower order that is worth a warning.
_NOTICEABLE = 0.3
# The share of a flat direction from which a parameter counts as in it.
_INVOLVED = 1e-6
# So many spreads from 0, the first four powers of a state leave a direction flat.
_FAR = 20


def canonical(objective: Objective, minimum: Minimum, bounds: Bounds) -> Minimum:
    """Of points that the objective cannot tell apart, the one that a reader expects.

    A noise scale's sign means nothing, alone or together with that of a correlation. Nor do whole
    turns of a phase, or the order of two levels that can change places.
    """
    point, places = minimum.point, range(len(minimum.point))

    def is_alike(other: Array) -> bool:
        return bool(
            (bounds.clip(other) == other).all()
            and np.isclose(objective.value(other), minimum.local.value, 1e-11, 1e-9)
        )

    is_correlation = (bounds.low == -1) & (bounds.high == 1)
    for index in places:
        if point[index] < 0 and not is_correlation[index]:
            partners = [i for i in places if i != index and (is_correlation[i] or point[i] < 0)]
            groups = (c for size in range(len(partners) + 1) for c in combinations(partners, size))
            flips = (np.where(np.isin(places, [index, *g]), -point, point) for g in groups)
            point = next(filter(is_alike, islice(flips, 32)), point)
        if abs(point[index]) > tau:
            turned = np.where(np.equal(places, index), point % tau, point)
            point = turned if is_alike(turned) else point
    for pair in map(list, combinations(np.flatnonzero(bounds.units.is_level), 2)):
        ordered = point.copy()
        ordered[pair] = np.sort(point[pair])
        point = ordered if (ordered != point).any() and is_alike(ordered) else point
    return (
        minimum
        if point is minimum.point
        else replace(minimum, point=point, local=objective.derivatives(point))
    )


def _far_from_origin(request: Request) -> Iterator[str]:
    """There the terms in a variable are collinear, to more digits than their products keep."""
    process = Process.of(request.model)
    for name, values in request.data.columns().items():
        degrees = (max(as_polynomial(b, name) or [0]) for b in process.drift.values())
        is_used = process.is_timed if name == TIME_NAME else max(degrees) > 2
        if is_used and abs(middle := np.median(values)) > _FAR * values.std():
            origin = round(middle, -int(np.floor(np.log10(values.std() or 1))))
            yield (
                f"The values of {name} lie far from 0 for their spread, which can defeat the "
                f"search. Where the model has {name} alone, write ({name} - {origin:.15g})."
            ).replace("- -", "+ ")


def assessed(
    request: Request, method: str, estimator: Estimator, space: ParameterSpace, minimum: Minimum
) -> Fitted:
    names, bounds = space.names, space.bounds
    point, local, converged = minimum.point, minimum.local, minimum.converged
    held = (point <= bounds.low) | (point >= bounds.high)
    basis = informative(local, ~held)
    known = ((basis / local.scales[:, None]) ** 2).sum(axis=1) > 1 - _INVOLVED
    curvature = local.outer
    if estimator.is_likelihood and local.is_finite:
        curvature = hessian(estimator.objective, point, local, bounds, ~held, follows_bends=True)
    reduced = basis.T @ curvature @ basis
    converged &= bool(np.linalg.eigvalsh(reduced).min(initial=1) > 0)
    inverse = basis @ np.linalg.pinv(reduced, 1e-14, True) @ basis.T
    is_sandwich = estimator.covariance is Covariance.SANDWICH
    covariance = inverse @ local.outer @ inverse if is_sandwich else inverse.copy()
    covariance[~known | (not converged)] = covariance[:, ~known | (not converged)] = np.nan

    def listed(chosen: Iterable[bool]) -> str:
        return ", ".join(name for name, is_chosen in zip(names, chosen, strict=True) if is_chosen)

    caveats, remarks, is_settled = [], [], True
    other = f", or --method {estimator.alternative}" if estimator.alternative else ""
    if not converged:
        caveats.append(
            "The fit did not converge, so these are not estimates. Try --start or --bound, or fix "
            f"a parameter with --set{other}."
        )
    if (pressing := held & (bounds.low < bounds.high)).any():
        remarks.append(
            f"{listed(pressing)}: on a bound, so with no standard error; the others' take it as "
            "fixed."
        )
    if converged and (vague := ~known & ~held).any():
        verb = "tell apart" if vague.sum() > 1 else "determine"
        caveats.append(
            f"Near these values the data cannot {verb} {listed(vague)}, so those shown are "
            "arbitrary. Fix one with --set, or if the search has run off, give --start."
        )
    if not converged or (~known & ~held).any():
        caveats += _far_from_origin(request)
    errors = np.sqrt(np.diag(covariance))
    if converged and estimator.lower is not None and names:
        shifts = np.abs(inverse @ estimator.lower.derivatives(point).gradient) / errors
        if (moved := known & ~(shifts <= _NOTICEABLE)).any():
            is_settled = False
            span, advice = "horizon", "Cut the paths shorter with --to"
            if estimator.is_likelihood:
                span, advice = "step", "--method exact has no such error"
            size = (
                f"by about {np.max(shifts[moved]):.2g} standard errors"
                if np.isfinite(shifts[moved]).all()
                else "beyond measure"
            )
            caveats.append(
                f"The {span} may be too long for order {estimator.order}: the next order down "
                f"moves {listed(moved)} {size}. {advice}."
            )
    return Fitted(
        request,
        method,
        estimator,
        names,
        point,
        covariance,
        converged,
        local,
        basis.shape[1] + int(held.sum()),
        is_settled,
        point[:, None] + QUANTILE * np.outer(errors, [-1, 1]),
        (*caveats, *estimator.caveats_at(point)),
        tuple(remarks),
        estimator.description,
    )
