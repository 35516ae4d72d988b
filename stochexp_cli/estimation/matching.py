"""Matching means over many paths, by default of iterated integrals (Papavasiliou and Ladroue,
2011).

With r the gap between the model's quantities and their averages, and S the covariance of those
averages, the objective is r' S^-1 r / 2.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import product as tuples
from math import inf
from typing import Any, TypeAlias

import numpy as np
from flint import fmpq

from stochexp_cli.artifacts.values import read_poly
from stochexp_cli.coefficients.calculus import Substitution, derivative
from stochexp_cli.coefficients.expr import ZERO, Expr, number, symbol
from stochexp_cli.coefficients.numeric import Array, Numeric
from stochexp_cli.errors import InputError, TooLargeError
from stochexp_cli.estimation.flows import Flow
from stochexp_cli.estimation.gradients import Functions, separated
from stochexp_cli.estimation.optimiser import Slope
from stochexp_cli.estimation.results import Approach, Request
from stochexp_cli.estimation.samples import Ensemble
from stochexp_cli.expectations.closure import NoFormulaError, close
from stochexp_cli.expectations.dynamics import Dynamics
from stochexp_cli.expectations.horizon.problem import mean_name
from stochexp_cli.expectations.series import MomentJob
from stochexp_cli.expectations.statistics import extended, from_means
from stochexp_cli.model.model import Model
from stochexp_cli.model.quantities import Quantity, integral_name, integral_word, part_name
from stochexp_cli.model.scope import HORIZON

# From the parameters and whether to carry gradients, to each mean, and the size of its last terms.
Means: TypeAlias = Callable[[Array, bool], tuple[list[Any], Array]]

_SERIES_ORDERS, _SERIES_TERMS = (12, 8, 5), 30_000
_LONGEST_DEFAULT = 4
# A quantity that those before it explain to this share of its spread adds nothing.
_REDUNDANT = 1e-6
# In standard errors of the averages.
_NOTICEABLE = 0.3


def exact_number(value: float) -> Expr:
    """The short decimal that the float prints as."""
    fraction = Fraction(repr(float(f"{value:.15g}")))
    return number(fmpq(fraction.numerator, fraction.denominator))


def default_quantities(ensemble: Ensemble) -> Iterator[tuple[Quantity, ...]]:
    """Ever larger sets of words. One that ends in t is left out, as it follows from the others."""
    states = list(ensemble.data.values)
    for longest in range(2, _LONGEST_DEFAULT + 1):
        for letters in (states, [*states, HORIZON])[: 1 + (ensemble.fewest_samples > 2)]:
            words = (w for n in range(longest) for w in tuples(*[letters] * n, states))
            yield tuple(
                Quantity(f"sig({','.join(w)})", "E", (symbol(integral_name(w)),)) for w in words
            )


def _closed(system: Model, exprs: Sequence[Expr], names: Sequence[str], horizon: float) -> Means:
    closed = close(Dynamics.of(system), exprs)
    if closed.caveats:
        raise NoFormulaError("the closed system may not be the true one")
    flow = Flow(closed, exprs, names)
    starts = list(map(system.start, flow.monomials))
    functions = Functions(starts, (), names)

    def means(point: Array, gradient: bool) -> tuple[list[Any], Array]:
        weights, values = (
            flow.weights(np.array([horizon]), point, gradient),
            functions((), point, gradient),
        )
        sums = [
            sum(weights[..., i, j] * values[s] for j, s in enumerate(starts) if s)
            for i in range(len(exprs))
        ]
        return sums, np.zeros(len(exprs))

    return means


def _summed(
    rows: Sequence[Sequence[Expr]], names: Sequence[str], horizon: float, is_whole: bool
) -> Means:
    functions = Functions((c for row in rows for c in row), (), names)

    def means(point: Array, gradient: bool) -> tuple[list[Any], Array]:
        values = functions((), point, gradient)
        terms = [[values[c] * horizon**k for k, c in enumerate(row)] for row in rows]
        tails = [
            0 if is_whole else sum(np.abs(np.real(term)).max() for term in row[-2:])
            for row in terms
        ]
        return [sum(row) for row in terms], np.array(tails, dtype=float)

    return means


def _model_means(
    request: Request, exprs: Sequence[Expr], names: Sequence[str], ensemble: Ensemble
) -> tuple[Means, Means | None, int | None, str]:
    """The means; the same to one order less; the order; and how they were found."""
    parts, horizon = tuple(Quantity("", "E", (expr,)) for expr in exprs), ensemble.horizon
    system = extended(request.model, parts)
    if request.iterations:
        if ensemble.start_time and HORIZON in request.model.variables:
            raise InputError(
                f"{ensemble.data.name}: an iterate starts at t = 0, and these paths do not."
            )
        result = MomentJob(request.model, parts).of_iterate(request.iterations)
        ring, rows = result.header.table.ring, [list[Expr]() for _ in parts]
        for index, power, *fields in result.records:
            rows[index] += [
                *[ZERO] * (power - len(rows[index])),
                ring.lift(read_poly(ring, *fields)),
            ]
        return (
            _summed(rows, names, horizon, True),
            None,
            None,
            f"those of Picard iterate {request.iterations}",
        )
    pairs = zip(system.variables, system.initial, strict=True)
    system = replace(
        system,
        initial=tuple(exact_number(ensemble.start_time) if n == HORIZON else v for n, v in pairs),
    )
    with suppress(NoFormulaError):
        return _closed(system, exprs, names, horizon), None, None, "in closed form"
    for order in _SERIES_ORDERS if request.order is None else ():
        with suppress(TooLargeError):
            rows = MomentJob(system, (), _SERIES_TERMS).coefficients(system, parts, order)
            break
    else:
        order = request.order or _SERIES_ORDERS[-1]
        rows = MomentJob(system, ()).coefficients(system, parts, order)
    lower = _summed([row[:-1] for row in rows], names, horizon, True)
    return _summed(rows, names, horizon, False), lower, order, f"as series to order {order}"


class _Statistics:
    """The quantities as formulas in plain means."""

    def __init__(self, quantities: Sequence[Quantity], end: float) -> None:
        names: dict[Expr, Expr] = {}
        formulas = []
        for quantity in quantities:
            parts = (
                from_means(p, lambda e: names.setdefault(e, symbol(mean_name(len(names)))))
                for p in quantity.leaves
            )
            values = {part_name(i): part for i, part in enumerate(parts)} | {
                HORIZON: exact_number(end)
            }
            formulas.append(Substitution(values)(quantity.formula))
        self.exprs, inputs = list(names), list(map(mean_name, range(len(names))))
        self._values = Numeric(formulas, inputs)
        self._slopes = Numeric([derivative(f, name) for f in formulas for name in inputs], inputs)

    def values(self, means: Array) -> Array:
        return np.array(self._values(*means), dtype=float)

    def slopes(self, means: Array) -> Array:
        return np.array(self._slopes(*means), dtype=float).reshape(-1, len(means))


@dataclass(frozen=True)
class _Gap:
    means: Means
    statistics: _Statistics
    averages: Array
    # Turns the gaps into independent ones, in standard errors.
    whitening: Array
    # Each mean's spread over the paths.
    spreads: Array

    def _whitened(self, means: Array) -> Array:
        return self.whitening @ (self.statistics.values(means) - self.averages)

    def value(self, point: Array) -> float:
        means, tails = self.means(point, False)
        # A polynomial can match anything where it has nothing to do with the true mean.
        if not (tails <= self.spreads).all():
            return inf
        return float((self._whitened(np.array([np.ravel(m)[0] for m in means])) ** 2).sum() / 2)

    def slope(self, point: Array) -> Slope:
        pairs = [separated(mean, len(point), 1) for mean in self.means(point, True)[0]]
        means, slopes = np.array([v[0] for v, _ in pairs]), np.array([s[:, 0] for _, s in pairs])
        gaps, jacobian = (
            self._whitened(means),
            self.whitening @ self.statistics.slopes(means) @ slopes,
        )
        return Slope(float(gaps @ gaps / 2), jacobian.T @ gaps, jacobian.T @ jacobian)


def _independent(deviations: Array) -> list[int]:
    kept: list[int] = []
    for index, row in enumerate(deviations):
        others = deviations[kept].T
        rest = row - others @ np.linalg.lstsq(others, row, rcond=None)[0]
        if np.linalg.norm(rest) > _REDUNDANT:
            kept.append(index)
    return kept


def _check_observable(request: Request, quantities: Sequence[Quantity]) -> None:
    known = {HORIZON, *request.data.values}
    for quantity in quantities:
        if any(leaf.operator == "autocov" for leaf in quantity.leaves):
            raise InputError(
                f"--of {quantity.label}: only what is known at the paths' end can be matched."
            )
        needed = {x for used in quantity.symbols for x in integral_word(used) or [used]}
        for name in sorted(needed - known):
            raise InputError(
                f"--of {quantity.label}: the data have no column for {name}, so this cannot be "
                f"averaged."
            )


def by_moments(request: Request, names: Sequence[str], quantities: Sequence[Quantity]) -> Approach:
    _check_observable(request, quantities)
    ensemble, count = Ensemble(request.data, request.model.increments), len(request.data.starts)
    statistics = _Statistics(quantities, ensemble.start_time + ensemble.horizon)
    samples = ensemble.values(statistics.exprs)
    for path in np.flatnonzero(~np.isfinite(samples).all(axis=0))[:1]:
        raise InputError(
            f"{request.data.name}: a quantity is undefined on the path from row "
            f"{request.data.rows[request.data.starts[path]]}."
        )
    means = samples.mean(axis=1)
    deviations = statistics.slopes(means) @ (samples - means[:, None])
    sizes = np.linalg.norm(deviations, axis=1)
    sizes = np.where(sizes > 1e-12 * np.abs(statistics.values(means)) * count**0.5, sizes, inf)
    kept = _independent(np.nan_to_num(deviations / sizes[:, None]))
    if not kept or count < len(quantities) + 2:
        raise InputError(
            f"{request.data.name}: --method moments needs many paths that differ: more than "
            f"{len(quantities) + 1} here, and better some hundreds. There "
            f"{'is' if count == 1 else 'are'} {count}."
        )
    whitening = np.zeros((len(kept), len(quantities)))
    scaled = deviations[kept] / sizes[kept, None]
    whitening[:, kept] = (
        np.linalg.inv(np.linalg.cholesky(scaled @ scaled.T))
        / sizes[kept]
        * np.sqrt(count * (count - 1))
    )
    formulas, lower, order, source = _model_means(request, statistics.exprs, names, ensemble)
    spreads = np.maximum(samples.std(axis=1), 1e-6 * np.abs(means))
    gap = _Gap(formulas, statistics, statistics.values(means), whitening, spreads)

    def doubts(point: Array) -> list[str]:
        found = []
        if (formulas(point, False)[1] > _NOTICEABLE * spreads / count**0.5).any():
            found.append(
                f"the series has not settled at t = {ensemble.horizon:g}, so the estimates may be "
                "biased. Cut the paths shorter with --to, or try another --order"
            )
        coarse = statistics.values(ensemble.values(statistics.exprs, 2).mean(axis=1))
        if (np.abs(coarse - gap.averages) > 3 * _NOTICEABLE * sizes / count).any():
            found.append(
                "the paths are sampled too coarsely for their iterated integrals: half the samples "
                "give other averages. Match quantities at the end of the paths, with --of"
            )
        if count < 20 * len(kept):
            found.append(
                f"{count} paths are few for {len(kept)} quantities, so the standard errors are "
                f"too small"
            )
        if request.iterations:
            found.append(
                "an iterate's moments are not the solution's, so the estimates have a bias that "
                "their errors leave out"
            )
        return found

    def residuals(point: Array) -> Array:
        """Of each path's end, from the model's mean and variance there."""
        states = [symbol(name) for name in request.model.states if name in request.data.values]
        exprs = [*states, *(state * state for state in states)]
        ends = _model_means(request, exprs, names, ensemble)[0](point, False)[0]
        first, second = np.array([np.ravel(end)[0] for end in ends]).reshape(2, -1, 1)
        return np.asarray((ensemble.values(states) - first) / np.sqrt(second - first**2))

    matched = tuple(quantities[index] for index in kept)
    return Approach(
        "moments",
        f"matching {', '.join(q.label for q in matched)} over {count:,} paths, with the means "
        f"{source}",
        order,
        gap,
        (gap,),
        lower and replace(gap, means=lower),
        doubts,
        residuals,
        matched,
    )
