"""`fit`: trying methods and orders, and minimising."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from stochexp_cli.discovery import methods_in
from stochexp_cli.errors import InputError
from stochexp_cli.estimation import methods
from stochexp_cli.estimation.assessment import assessed, canonical
from stochexp_cli.estimation.checks import checked, with_shape
from stochexp_cli.estimation.optimiser import Minimum, Objective, minimise
from stochexp_cli.estimation.parameters import HOW_TO_LEAVE_OUT, ParameterSpace, WithinDomain
from stochexp_cli.estimation.preparation import as_increments, unknowns
from stochexp_cli.estimation.problem import (
    Covariance,
    Estimator,
    Fitted,
    Method,
    Request,
    UnsuitedError,
)
from stochexp_cli.estimation.starting import RIVALLING, TIE, distinct, further_minima, search
from stochexp_cli.estimation.thresholds import Scan, thresholds_of
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.numeric.threads import one_thread
from stochexp_cli.process.process import Process

# So many times, a higher likelihood that the checks meet becomes a new start.
_RESTARTS = 2


def fit(request: Request) -> Fitted:
    known: dict[str, Method] = methods_in(methods)
    defaults = [name for name, method in known.items() if method.is_default_for(request)]
    *first, last = [request.method] if request.method else defaults
    passed: UnsuitedError | None = None
    with np.errstate(all="ignore"), one_thread():
        for name in first:
            try:
                return _Job.of(request, name, known[name], allows_fallback=True).run()
            except UnsuitedError as error:
                passed = error
        try:
            result = _Job.of(request, last, known[last], allows_fallback=False).run()
        except UnsuitedError as error:
            other = f"Try --method {defaults[-1]}." * (last != defaults[-1])
            raise InputError(f"--method {last}: {error}. {error.advice or other}".strip()) from None
    if passed and result.estimator.is_quasi:
        caveat = f"A quasi-likelihood stood in for the likelihood, as {passed}. {passed.advice}"
        return replace(result, caveats=(*result.caveats, caveat.strip()))
    return result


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
    # Whether a likelihood that is nowhere finite is to be left to the next method.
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
        return _Job(asked, request, name, method, space, starts, allows_fallback)

    def run(self) -> Fitted:
        job, caveats = self, list[str]()
        grids = thresholds_of(Process.of(self.request.model), self.space.names, self.request.data)
        if grids and not self.method.uses_initial:
            job, caveats = self._with_thresholds(grids)
        result = job._smoothly()
        return replace(result, caveats=(*result.caveats, *caveats))

    def _with_thresholds(self, grids: Mapping[int, Array]) -> tuple["_Job", list[str]]:
        """The job with each held at its best value, from the point found there."""
        low, high = self.space.bounds.low, self.space.bounds.high
        estimator, caveats = next(self.method.estimators(self.request, self.space)), []
        objective = self._within(estimator.rough or estimator.objective)
        surrogate = self._within(estimator.surrogates[0])
        for index, grid in grids.items():
            if not low[index] <= grid[0] <= grid[-1] <= high[index]:
                least, most = np.clip(grid[[0, -1]], low[index], high[index])
                grids = {**grids, index: np.unique(np.linspace(least, most, len(grid)))}
        held = {index: self.starts.get(index, np.median(grid)) for index, grid in grids.items()}
        job = replace(self, space=self.space.holding(held), starts={**self.starts, **held})
        if not (starts := job._starts(estimator)):
            raise self._nowhere_finite(estimator)
        point = starts[0]
        for index, grid in grids.items():
            scan = Scan(objective, surrogate, job.space.bounds, index)
            point = scan.best(point, np.union1d(grid, [held[index]]))
            job = replace(job, space=job.space.holding({index: point[index]}))
            least, most = scan.plausible
            caveats.append(
                f"{self.space.names[index]} places a jump, so the likelihood is rough in it, and a "
                "slightly higher peak may have been missed. It has no standard error, and the "
                f"others' take it as known. Values from {least:.4g} to {most:.4g} fit "
                "about as well."
            )
        return replace(job, starts=dict(enumerate(point.tolist()))), caveats

    def _smoothly(self) -> Fitted:
        result, *rivals = self._at_one_order()
        # An order that was not asked for is changed while that changes the estimates.
        for order in result.estimator.further_orders if result.converged else ():
            if result.is_settled or self.request.order:
                break
            request = replace(self.request, order=order, quantities=result.estimator.quantities)
            starts = dict(enumerate(result.estimates.tolist()))
            with suppress(InputError):
                other, *_ = replace(self, request=request, starts=starts)._at_one_order()
                if other.converged and (other.is_settled or other.estimator.is_likelihood):
                    result, rivals = other, []
        for _ in range(_RESTARTS):
            shaped, higher = with_shape(result, self.space)
            if higher is None or (found := self._finished(result.estimator, higher)).value > (
                result.value - TIE
            ):
                break
            shaped, result, rivals = found, found, [result, *rivals]
        else:
            shaped, _ = with_shape(result, self.space)
        return checked(shaped, rivals)

    def _at_one_order(self) -> list[Fitted]:
        """The best, and then its rivals."""
        for estimator in self.method.estimators(self.request, self.space):
            results = self._minima(estimator)
            if results[0].rank == len(self.space.names):
                break
        return results

    def _within(self, objective: Objective) -> WithinDomain:
        return WithinDomain(objective, self.space)

    def _assessed(self, estimator: Estimator, minimum: Minimum) -> Fitted:
        minimum = canonical(self._within(estimator.objective), minimum, self.space.bounds)
        return assessed(self.asked, self.name, estimator, self.space, minimum)

    def _finished(self, estimator: Estimator, start: Array) -> Fitted:
        objective = self._within(estimator.objective)
        return self._assessed(estimator, minimise(objective, start, self.space.bounds, exact=True))

    def _starts(self, estimator: Estimator) -> list[Array]:
        bounds = self.space.bounds
        first, *rest = map(self._within, estimator.surrogates)
        found = search(first, bounds, self.starts, thorough=not estimator.is_likelihood)
        for surrogate in rest:
            found = [minimise(surrogate, start.point, bounds, rough=True) for start in found]
        if not found and estimator.covariance is Covariance.SANDWICH:
            found = search(self._within(estimator.objective), bounds, self.starts)
        return [start.point for start in found]

    def _minima(self, estimator: Estimator) -> list[Fitted]:
        bounds, objective = self.space.bounds, self._within(estimator.rough or estimator.objective)
        if not self.space.names:
            point = np.zeros(0)
            if not np.isfinite(self._within(estimator.objective).value(point)):
                raise self._nowhere_finite(estimator)
            return [self._finished(estimator, point)]
        climbed = partial(minimise, objective, bounds=bounds, rough=True, exact=True)
        found = []
        # A surrogate may lead away from the very maximum that a whole start is meant for.
        if len(self.starts) == len(self.space.names):
            found = [climbed(np.array([value for _, value in sorted(self.starts.items())]))]
        if not (found and found[0].converged):
            found += map(climbed, self._starts(estimator))
        if estimator.is_likelihood and len(self.starts) < len(self.space.names):
            surrogate = self._within(estimator.surrogates[0])
            found += further_minima(objective, surrogate, bounds, self.starts, found)
        if not (found := distinct(found, bounds)):
            raise self._nowhere_finite(estimator)
        best, *others = found
        results = [self._finished(estimator, best.point)]
        for other in others:
            is_new = not Minimum(results[0].estimates, results[0].local, True).is_near(other.point)
            if is_new and other.converged and other.local.value < best.local.value + RIVALLING:
                results.append(self._finished(estimator, other.point))
                if _is_better(results[-1], results[0]):
                    results.insert(0, results.pop())
        return results

    def _nowhere_finite(self, estimator: Estimator) -> InputError:
        if estimator.order and not estimator.is_likelihood:
            return InputError(
                "the series of the means has not settled at the paths' end, for any values that "
                "were tried. Cut the paths shorter with --to, or give --start."
            )
        values = "any values that were tried" if self.space.names else "these values"
        reason = f"no likelihood of these data was found, for {values}"
        if rows := self.space.singular_rows():
            return InputError(f"{reason}: the noise vanishes at {rows}. {HOW_TO_LEAVE_OUT}")
        if self.allows_fallback:
            return UnsuitedError(reason)
        advice = ", or give --start" * bool(self.space.names)
        return InputError(
            f"{reason}. Check that they lie in the model's domain and that its noise reaches "
            f"every direction{advice}."
        )


def _is_better(rival: Fitted, result: Fitted) -> bool:
    """A quasi-likelihood can be high only because its series fails there."""
    is_sound = (rival.rank, rival.is_settled) >= (result.rank, result.is_settled)
    return rival.converged and is_sound and rival.value < result.value - TIE
