"""`fit`: trying methods and orders."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from stochexp_cli.discovery import methods_in
from stochexp_cli.errors import InputError
from stochexp_cli.estimation import methods
from stochexp_cli.estimation.checks import checked
from stochexp_cli.estimation.climbing import Climb
from stochexp_cli.estimation.parameters import HOW_TO_LEAVE_OUT, ParameterSpace
from stochexp_cli.estimation.preparation import as_increments, unknowns
from stochexp_cli.estimation.problem import (
    TOLERANCE,
    Estimator,
    Fitted,
    Method,
    Request,
    UnsuitedError,
)
from stochexp_cli.estimation.shape import with_shape
from stochexp_cli.estimation.starting import TIE
from stochexp_cli.estimation.thresholds import with_thresholds_held
from stochexp_cli.numeric.threads import one_thread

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
    # Whether a likelihood that cannot be had is to be left to the next method.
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
        climb, (result, *rivals), caveats = self._at_one_order()
        if self.allows_fallback and not result.converged and result.local.error > TOLERANCE:
            raise UnsuitedError("the likelihood could not be computed well enough to find its top")
        # An order that was not asked for is changed while that changes the estimates.
        for order in result.estimator.further_orders if result.converged else ():
            if result.is_settled or self.request.order:
                break
            request = replace(self.request, order=order, quantities=result.estimator.quantities)
            starts = dict(enumerate(result.estimates.tolist()))
            with suppress(InputError):
                job = replace(self, request=request, starts=starts)
                own, (other, *_), _ = job._at_one_order()
                if other.converged and (other.is_settled or other.estimator.is_likelihood):
                    climb, result, rivals = own, other, []
        shaped, higher = with_shape(result, climb.space)
        for _ in range(_RESTARTS):
            if higher is None or (found := climb.finished(higher)).value > shaped.value - TIE:
                break
            rivals.append(shaped)
            shaped, higher = with_shape(found, climb.space)
        return checked(replace(shaped, caveats=(*shaped.caveats, *caveats)), rivals)

    def _at_one_order(self) -> tuple[Climb, list[Fitted], list[str]]:
        for estimator in self.method.estimators(self.request, self.space):
            climb = Climb(self.asked, self.name, estimator, self.space, self.starts)
            climb, caveats = with_thresholds_held(climb) if estimator.is_likelihood else (climb, [])
            if not (results := climb.maxima()):
                raise self._nowhere_finite(estimator)
            if results[0].rank == len(self.space.names):
                break
        return climb, results, caveats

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
