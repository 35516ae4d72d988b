"""How long the means of successive iterations stay inside a Monte Carlo band."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
from flint import arb, arb_poly

from stochexp_cli import limits, reporting
from stochexp_cli.artifacts.values import read_poly
from stochexp_cli.errors import InputError, TooLargeError
from stochexp_cli.expansion.q_rules import non_polynomial_term
from stochexp_cli.expectations.results import Moments
from stochexp_cli.expectations.series.job import MomentJob
from stochexp_cli.model.model import Model
from stochexp_cli.model.settings import require_values
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.process.extension import extended, open_names
from stochexp_cli.process.numerical import StatisticFunction
from stochexp_cli.process.process import Process
from stochexp_cli.process.quantities import Quantity
from stochexp_cli.process.statistics import Statistic, check_in_means
from stochexp_cli.simulation.bands import Band, Sampling, band
from stochexp_cli.symbolic.balls import to_ball
from stochexp_cli.symbolic.calculus import non_polynomial_factors
from stochexp_cli.symbolic.expr import ZERO, Expr, symbol
from stochexp_cli.symbolic.precision import working_precision

_DEFAULT_ITERATIONS = 5
# Unless more iterations are asked for, stop at those that take a few seconds.
_DEFAULT_TERMS = 100_000
# A series with large alternating terms loses digits.
_EVALUATION_BITS = 256


@dataclass(frozen=True)
class Curve:
    # The number of iterations, or the order of a Taylor polynomial.
    depth: int
    exact_through: int
    # By time, then by quantity.
    means: Array
    # For each quantity, the first time outside the band.
    leaves: list[float | None]


@dataclass(frozen=True)
class Comparison:
    model: Model
    quantities: tuple[Quantity, ...]
    sampling: Sampling
    estimate: Band
    curves: list[Curve]
    # False where a field or a quantity is not polynomial, so that Taylor polynomials stand in.
    of_iterates: bool

    def first_time(self, happened: np.typing.ArrayLike) -> float | None:
        return _first_time(self.estimate, happened)


def _first_time(estimate: Band, happened: np.typing.ArrayLike) -> float | None:
    places = np.flatnonzero(happened)
    return float(f"{estimate.times[places[0]]:.12g}") if len(places) else None


def _series(
    model: Model, parts: tuple[Quantity, ...], of_iterates: bool, most: int | None
) -> Iterator[Moments]:
    job = MomentJob(model, parts, limits.MOMENT_TERMS if most else _DEFAULT_TERMS)
    for depth in range(1, (most or _DEFAULT_ITERATIONS) + 1):
        try:
            yield job.of_iterate(depth) if of_iterates else job.of_solution(depth)
        except TooLargeError:
            if depth == 1:
                raise
            advice = "is too large" if most else f"is slow; --iterations {depth} includes it"
            reporting.say(f"compare: stopping before iteration {depth}, which {advice}")
            return


def _curve(depth: int, moments: Moments, statistics: Sequence[Statistic], estimate: Band) -> Curve:
    ring, series = moments.header.table.ring, moments.header.series
    powers: list[dict[int, Expr]] = [{} for _ in series.quantities]
    for index, power, monomials, scalars in moments.records:
        powers[index][power] = ring.lift(read_poly(ring, monomials, scalars))
    with working_precision(_EVALUATION_BITS):
        polynomials = [
            arb_poly([to_ball(terms.get(k, ZERO)) for k in range(max(terms, default=0) + 1)])
            for terms in powers
        ]
        parts = iter([np.array([float(p(arb(t))) for t in estimate.times]) for p in polynomials])
    means = np.empty_like(estimate.means)
    with np.errstate(all="ignore"):
        for column, statistic in zip(means.T, statistics, strict=True):
            values = list(islice(parts, len(statistic.parts)))
            column[:] = StatisticFunction(statistic).from_parts(estimate.times, values)
    # Where every path is lost there is no band, and nothing can be inside it. But a skew or a
    # correlation has no value at the start.
    outside = ~(np.abs(means - estimate.means) <= estimate.margins)
    outside[0] = False
    return Curve(depth, series.exact_through, means, [_first_time(estimate, o) for o in outside.T])


def compare(
    model: Model,
    quantities: Sequence[Quantity],
    until: float,
    iterations: int | None,
    sampling: Sampling,
) -> Comparison:
    """With no `quantities`, the states' means are compared."""
    quantities = tuple(quantities or (Quantity.mean_of(symbol(s), s) for s in model.states))
    for quantity in quantities:
        if quantity.has_lag:
            raise InputError(
                f"--of {quantity.label}: compare takes quantities at one time. Use 'moments --at'."
            )
    check_in_means(quantities)
    system = extended(model, quantities)
    require_values(open_names(system, quantities))
    statistics = list(map(Statistic.of, quantities))
    observed = [expr for quantity in quantities for expr in quantity.observed]
    of_iterates = non_polynomial_term(model) is None and not any(
        any(non_polynomial_factors(expr, system.variables)) for expr in observed
    )
    parts = tuple(part for quantity in quantities for part in quantity.leaves)
    series = list(_series(model, parts, of_iterates, iterations))
    for caveat in series[0].header.series.caveats:
        reporting.warn(caveat)
    with reporting.bar("simulate", None) as advance:
        estimate = band(Process.of(system), statistics, until, sampling, advance)
    curves = [_curve(n, moments, statistics, estimate) for n, moments in enumerate(series, start=1)]
    return Comparison(model, quantities, sampling, estimate, curves, of_iterates)
