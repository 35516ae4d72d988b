"""What is checked once the estimates are found, and the caveats that follow."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from stochexp_cli.data.reading import named
from stochexp_cli.errors import InputError
from stochexp_cli.estimation.optimiser import Accuracy
from stochexp_cli.estimation.problem import TOLERANCE, Fitted
from stochexp_cli.estimation.starting import RIVALLING, TIE
from stochexp_cli.estimation.sweeps import sharp_changes
from stochexp_cli.estimation.transition.family import Family
from stochexp_cli.estimation.transition.line import Line
from stochexp_cli.numeric.evaluator import Numeric
from stochexp_cli.process.exits import exits
from stochexp_cli.process.process import Process
from stochexp_cli.process.tails import Tail
from stochexp_cli.symbolic.calculus import derivative
from stochexp_cli.symbolic.conditions import indicators_in
from stochexp_cli.symbolic.printing import show

# In standard errors: maxima nearer than this are one, and an end nearer than this is at the data.
_APART, _AT_THE_DATA = 2, 4


def _described(fitted: Fitted, accuracy: Accuracy) -> str:
    if len(accuracy.counts) == 1:
        return f"{fitted.description}, with the transition density {next(iter(accuracy.counts))}"
    parts = (f"{label} at {count:,}" for label, count in accuracy.counts.items())
    return f"{fitted.description}, with the transition density {', and '.join(parts)} of the steps"


def _inaccuracy(fitted: Fitted, accuracy: Accuracy) -> Iterator[str]:
    if accuracy.error > TOLERANCE:
        size = f"by {accuracy.error:.2g}" if np.isfinite(accuracy.error) else "by any amount"
        yield (
            f"The log-likelihood may be off {size}, and the estimates by as many standard errors. "
            f"Most of that is from the steps to {named(accuracy.rows)}."
        )


def _second_maximum(fitted: Fitted, rivals: Sequence[Fitted]) -> Iterator[str]:
    """One that is exactly as high is the same model, written another way."""
    for rival in sorted(rivals, key=lambda rival: rival.value):
        gap = rival.value - fitted.value
        is_apart = (np.abs(rival.estimates - fitted.estimates) > _APART * fitted.errors).any()
        is_peak = rival.converged and rival.rank == len(rival.names)
        pairs = zip(rival.names, rival.estimates, strict=True)
        starts = " ".join(f"--start {name}={value:.6g}" for name, value in pairs)
        if is_peak and is_apart and TIE < abs(gap) < RIVALLING:
            yield (
                f"A second maximum is only {abs(gap):.2g} {'lower' if gap > 0 else 'higher'}, and "
                f"the intervals leave it out. See it with {starts}."
            )
            return
        if not is_peak and gap < -TOLERANCE:
            yield (
                f"The likelihood is {-gap:.2g} higher at other values, where the search found no "
                f"proper maximum. See them with {starts.replace('--start', '--set')}."
            )
            return


def _estimated_ends(fitted: Fitted, family: Family) -> Iterator[str]:
    """Such an estimate is not asymptotically normal (Smith, 1985)."""
    names, covariance = fitted.names, np.nan_to_num(fitted.covariance)
    for state, values in fitted.request.data.values.items():
        line = Line(family, state, values)
        chart = line.chart(fitted.estimates)
        for end in filter(lambda end: end.symbols(), line.critical_points):
            exprs = [end, *(derivative(end, name) for name in names)]
            place, *slopes = Numeric(exprs, names)(*fitted.estimates)
            gap = max(values.min() - place, place - values.max())
            error = np.sqrt(np.array(slopes) @ covariance @ slopes)
            if (
                np.isclose(place, [chart.low, chart.high], atol=0).any()
                and gap < _AT_THE_DATA * error
            ):
                yield (
                    f"The end of {state}'s domain at {show(end)} is estimated, and lies close to "
                    "the data. The intervals may then be too narrow."
                )


def _leaving(fitted: Fitted, family: Family) -> Iterator[str]:
    data = fitted.request.data
    first = {name: x[0] for name, x in data.columns().items()}
    process = family.at(fitted.estimates, first)
    causes = [way.cause for way in exits(process, float(np.ptp(data.times))) if way.voids_error]
    is_alone = len(process.states) == 1 and not process.is_timed and process.covariance
    if is_alone and fitted.estimator.is_likelihood:
        tails = (Tail(process, side) for side in (-1, 1))
        exploding = (tail for tail in tails if not tail.end and tail.stops_paths)
        causes += (f"Paths can reach {tail.label} in a finite time." for tail in exploding)
    if causes:
        yield f"With these values the model leaves its domain. {' '.join(causes)}"


def _branches(fitted: Fitted, process: Process) -> Iterator[str]:
    if fitted.error is None and indicators_in(process.fields):
        yield (
            "This method takes each step on the branch of max, min, sign or if on which it starts, "
            "which biases the estimates if many steps change branch."
        )


def checked(fitted: Fitted, rivals: Sequence[Fitted]) -> Fitted:
    if not fitted.converged:
        return fitted
    caveats = list(fitted.caveats)
    if fitted.local.terms:
        accuracy = fitted.local.terms.accuracy()
        fitted = replace(fitted, description=_described(fitted, accuracy), error=accuracy.error)
        caveats += _inaccuracy(fitted, accuracy)
    elif fitted.estimator.error_at:
        fitted = replace(fitted, error=fitted.estimator.error_at(fitted.estimates))
    family = Family(Process.of(fitted.request.model), fitted.names)
    caveats += _branches(fitted, family.process)
    if fitted.estimator.is_likelihood:
        caveats += _second_maximum(fitted, rivals)
        caveats += _estimated_ends(fitted, family)
        data, estimates = (
            fitted.request.data,
            dict(zip(fitted.names, fitted.estimates, strict=True)),
        )
        step = float(np.median(np.diff(data.times)[data.step_starts()]))
        caveats += dict.fromkeys(sharp_changes(family.process, estimates, step))
    with suppress(InputError):
        caveats += _leaving(fitted, family)
    return replace(fitted, caveats=tuple(caveats))
