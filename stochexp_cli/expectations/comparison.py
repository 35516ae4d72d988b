"""How long the means of successive iterations stay inside a Monte Carlo band."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from flint import arb, arb_poly, ctx

from stochexp_cli import limits, reporting
from stochexp_cli.artifacts.values import read_poly
from stochexp_cli.coefficients.balls import to_ball
from stochexp_cli.coefficients.expr import ZERO, Expr, symbol
from stochexp_cli.coefficients.numeric import Array
from stochexp_cli.errors import TooLargeError
from stochexp_cli.expectations.series import MomentJob, Moments
from stochexp_cli.model.model import Model
from stochexp_cli.model.quantities import Quantity
from stochexp_cli.model.settings import require_values
from stochexp_cli.model.table import non_polynomial_term
from stochexp_cli.simulation.bands import Band, Sampling, Statistic, band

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
    # By time, then by state.
    means: Array
    # For each state, the first time outside the band.
    leaves: list[float | None]


@dataclass(frozen=True)
class Comparison:
    model: Model
    sampling: Sampling
    estimate: Band
    curves: list[Curve]
    # False where the fields are not polynomial, so that Taylor polynomials stand in.
    of_iterates: bool

    def first_time(self, happened: np.typing.ArrayLike) -> float | None:
        return _first_time(self.estimate, happened)

    def title(self, state: str) -> str:
        return f"E[{state}(t) - {state}(0)]" if self.model.increments else f"E[{state}(t)]"


def _first_time(estimate: Band, happened: np.typing.ArrayLike) -> float | None:
    places = np.flatnonzero(happened)
    return float(f"{estimate.times[places[0]]:.12g}") if len(places) else None


def _series(model: Model, of_iterates: bool, most: int | None) -> Iterator[Moments]:
    quantities = tuple(Quantity(state, "E", (symbol(state),)) for state in model.states)
    job = MomentJob(model, quantities, limits.MOMENT_TERMS if most else _DEFAULT_TERMS)
    for depth in range(1, (most or _DEFAULT_ITERATIONS) + 1):
        try:
            yield job.of_iterate(depth) if of_iterates else job.of_solution(depth)
        except TooLargeError:
            if depth == 1:
                raise
            advice = "is too large" if most else f"is slow; --iterations {depth} includes it"
            reporting.say(f"compare: stopping before iteration {depth}, which {advice}")
            return


def _curve(depth: int, moments: Moments, estimate: Band) -> Curve:
    ring, series = moments.header.table.ring, moments.header.series
    powers: list[dict[int, Expr]] = [{} for _ in series.quantities]
    for index, power, monomials, scalars in moments.records:
        powers[index][power] = ring.lift(read_poly(ring, monomials, scalars))
    with ctx.workprec(_EVALUATION_BITS):
        polynomials = [
            arb_poly([to_ball(terms.get(k, ZERO)) for k in range(max(terms, default=0) + 1)])
            for terms in powers
        ]
        means = np.array([[float(p(arb(float(t)))) for p in polynomials] for t in estimate.times])
    # Where every path is lost there is no band, and nothing can be inside it.
    outside = ~(np.abs(means - estimate.means) <= estimate.margins)
    return Curve(depth, series.exact_through, means, [_first_time(estimate, o) for o in outside.T])


def compare(model: Model, until: float, iterations: int | None, sampling: Sampling) -> Comparison:
    rows = (model.initial, *model.fields, *model.correlation)
    require_values((expr for row in rows for expr in row), model.variables)
    of_iterates = non_polynomial_term(model) is None
    series = list(_series(model, of_iterates, iterations))
    with reporting.bar("simulate", None) as advance:
        means = [Statistic((symbol(state),), symbol("mean/0")) for state in model.states]
        estimate = band(model, means, until, sampling, advance)
    curves = [_curve(depth, moments, estimate) for depth, moments in enumerate(series, start=1)]
    return Comparison(model, sampling, estimate, curves, of_iterates)
