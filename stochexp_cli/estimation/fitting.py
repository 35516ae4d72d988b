"""`fit`: trying methods and orders, and minimising."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from stochexp_cli import reporting
from stochexp_cli.discovery import methods_in
from stochexp_cli.errors import InputError
from stochexp_cli.estimation import methods
from stochexp_cli.estimation.assessment import assessed, canonical
from stochexp_cli.estimation.optimiser import Minimum, minimise
from stochexp_cli.estimation.parameters import ParameterSpace, WithinDomain
from stochexp_cli.estimation.preparation import as_increments, unknowns
from stochexp_cli.estimation.problem import Estimator, Fitted, Method, Request, UnsuitedError
from stochexp_cli.estimation.starting import TIE, search
from stochexp_cli.numeric.evaluator import Array

# With a cruder formula at a larger share of the steps, the next method is the better default.
_MOST_FALLBACKS = 0.03


def fit(request: Request) -> Fitted:
    known: dict[str, Method] = methods_in(methods)
    defaults = [name for name, method in known.items() if method.is_default_for(request)]
    names = [request.method] if request.method else defaults
    with np.errstate(all="ignore"):
        for name, following in pairwise(names):
            try:
                return _Job.of(request, name, known[name], allows_fallback=True).run()
            except UnsuitedError as error:
                reporting.say(f"fit: {error}. Using --method {following}.")
        try:
            return _Job.of(request, names[-1], known[names[-1]], allows_fallback=False).run()
        except UnsuitedError as error:
            others = [name for name in defaults if name != names[-1]]
            advice = f" Try --method {others[0]}." if others else ""
            raise InputError(f"--method {names[-1]}: {error}.{advice}") from None


@dataclass(frozen=True)
class _Job:
    """One method at work on one request."""

    asked: Request
    request: Request
    name: str
    method: Method
    space: ParameterSpace
    # The starting values, by the index of the parameter.
    starts: Mapping[int, float]
    # Whether a poor result is to be left to the next method.
    allows_fallback: bool

    @staticmethod
    def of(asked: Request, name: str, method: Method, allows_fallback: bool) -> "_Job":
        request = method.prepared(asked)
        if request.model.increments:
            request = as_increments(request)
        names = unknowns(request, method.uses_initial, asked.model)
        space = ParameterSpace(asked.model, names, request.bounds, request.data)
        starts = {names.index(parameter): value for parameter, value in request.starts.items()}
        for index, value in starts.items():
            low, high = space.bounds.low[index], space.bounds.high[index]
            if not low <= value <= high:
                raise InputError(
                    f"--start {names[index]}: {value:g} is outside {low:g} to {high:g}."
                )
        return _Job(
            asked, request, name, method, space, starts, allows_fallback and not asked.order
        )

    def run(self) -> Fitted:
        result = self._at_one_order()
        # An order that was not asked for is changed while that changes the estimates.
        for order in result.estimator.further_orders if result.converged else ():
            if result.is_settled or self.request.order:
                break
            request = replace(self.request, order=order, quantities=result.estimator.quantities)
            found = dict(enumerate(result.estimates.tolist()))
            with suppress(InputError):
                other = replace(
                    self, request=request, starts=found, allows_fallback=False
                )._at_one_order()
                if other.converged and (other.is_settled or other.estimator.is_likelihood):
                    result = other
        self._check_suited(
            result.estimator, result.estimates, result.converged and result.is_settled
        )
        return result

    def _check_suited(self, estimator: Estimator, point: Array, is_sound: bool = True) -> None:
        if self.allows_fallback and (
            not is_sound or estimator.fallback_share(point) > _MOST_FALLBACKS
        ):
            raise UnsuitedError(f"the steps are too long for the {self.name}'s expansion")

    def _at_one_order(self) -> Fitted:
        for estimator in self.method.estimators(self.request, self.space):
            result, *rivals = (
                assessed(self.asked, self.name, estimator, self.space, minimum)
                for minimum in self._minima(estimator)
            )
            for rival in rivals:
                result = rival if _is_better(rival, result) else result
            if result.rank == len(self.space.names):
                break
        return result

    def _minima(self, estimator: Estimator) -> list[Minimum]:
        bounds, objective = self.space.bounds, WithinDomain(estimator.objective, self.space)
        first, *rest = (WithinDomain(surrogate, self.space) for surrogate in estimator.surrogates)
        found = search(first, bounds, self.starts, thorough=not estimator.is_likelihood)
        for surrogate in rest:
            found = [minimise(surrogate, start.point, bounds, rough=True) for start in found]
        if found:
            self._check_suited(estimator, found[0].point)
        if not (found and np.isfinite(objective.value(found[0].point))):
            found = search(objective, bounds, self.starts)
        if not found:
            raise _nowhere_finite(estimator)
        best, *rivals = (minimise(objective, start.point, bounds, exact=True) for start in found)
        is_retried = estimator.is_likelihood and not (best.converged or self.allows_fallback)
        if is_retried and (again := search(objective, bounds, self.starts)):
            other = minimise(objective, again[0].point, bounds, exact=True)
            best = other if other.local.value < best.local.value else best
        lower = (rival for rival in rivals if rival.local.value < best.local.value - TIE)
        return [canonical(objective, minimum, bounds) for minimum in (best, *lower)]


def _is_better(rival: Fitted, result: Fitted) -> bool:
    """A likelihood can be high only because its expansion fails there."""
    is_sound = (rival.rank, rival.is_settled) >= (result.rank, result.is_settled)
    is_expanded = rival.estimator.fallback_share(rival.estimates) <= _MOST_FALLBACKS
    return rival.converged and is_sound and is_expanded and rival.value < result.value


def _nowhere_finite(estimator: Estimator) -> InputError:
    cause = (
        "the series of the means has settled at the paths' end. Cut them shorter with --to"
        if estimator.order and not estimator.is_likelihood
        else "the model gives these data a likelihood. Check that they lie in its domain and that "
        "its noise reaches every direction"
    )
    return InputError(f"no values of the parameters were found at which {cause}, or give --start.")
