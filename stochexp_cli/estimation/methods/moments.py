"""Matching means over many paths (Papavasiliou and Ladroue, 2011): by default, expected signatures.

With r the gap between the model's quantities and their averages, and S the covariance of those
averages, the objective is r' S^-1 r / 2, as in Hansen's (1982) generalised method of moments.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from itertools import product as tuples
from math import inf, prod

import numpy as np

from stochexp_cli.errors import InputError
from stochexp_cli.estimation.means import Means, model_means
from stochexp_cli.estimation.optimiser import Derivatives
from stochexp_cli.estimation.parameters import ParameterSpace
from stochexp_cli.estimation.problem import Covariance, Estimator, Request
from stochexp_cli.estimation.samples import Ensemble
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.numeric.gradients import separated
from stochexp_cli.process.numerical import StatisticFunction
from stochexp_cli.process.quantities import Quantity, integral_name, integral_word
from stochexp_cli.process.statistics import Statistic
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.expr import ONE, exact_number, symbol

_LONGEST_DEFAULT = 4
# A quantity that those before it explain to this share of its spread adds nothing.
_REDUNDANT = 1e-6
# In standard errors of the averages.
_NOTICEABLE = 0.3


def _default_quantities(ensemble: Ensemble) -> Iterator[tuple[Quantity, ...]]:
    """Ever larger sets of words. One that ends in t is left out, as it follows from the others."""
    states = list(ensemble.data.values)
    for longest in range(2, _LONGEST_DEFAULT + 1):
        if ensemble.fewest_samples == 2 and len(states) > 1:
            # The two ends of a path give only the products of its increments.
            groups = (
                g for n in range(longest) for g in combinations_with_replacement(states, n + 1)
            )
            yield tuple(_product([(name,) for name in group]) for group in groups)
            continue
        for letters in (states, [*states, TIME_NAME])[: 1 + (ensemble.fewest_samples > 2)]:
            yield tuple(
                _product([w]) for n in range(longest) for w in tuples(*[letters] * n, states)
            )


def _product(words: Sequence[Sequence[str]]) -> Quantity:
    label = "*".join(f"sig({','.join(word)})" for word in words)
    return Quantity.mean_of(prod((symbol(integral_name(word)) for word in words), start=ONE), label)


class _Statistics:
    """The quantities together, as functions of the means of `exprs`."""

    def __init__(self, quantities: Sequence[Quantity], end: float) -> None:
        statistics = list(map(Statistic.of, quantities))
        self.exprs = list(dict.fromkeys(mean.now for s in statistics for mean in s.means))
        self._end = end
        self._functions = [
            (StatisticFunction(s), [self.exprs.index(mean.now) for mean in s.means])
            for s in statistics
        ]

    def values(self, means: Array) -> Array:
        return np.array([function(self._end, means[own]) for function, own in self._functions])

    def slopes(self, means: Array) -> Array:
        slopes = np.zeros((len(self._functions), len(means)))
        for row, (function, own) in zip(slopes, self._functions, strict=True):
            row[own] = function.gradient(self._end, means[own])
        return slopes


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

    def derivatives(self, point: Array) -> Derivatives:
        if not len(point):
            return Derivatives(self.value(point), point, np.zeros((0, 0)))
        pairs = [separated(mean, len(point), 1) for mean in self.means(point, True)[0]]
        means, slopes = np.array([v[0] for v, _ in pairs]), np.array([s[:, 0] for _, s in pairs])
        gaps, jacobian = (
            self._whitened(means),
            self.whitening @ self.statistics.slopes(means) @ slopes,
        )
        return Derivatives(float(gaps @ gaps / 2), jacobian.T @ gaps, jacobian.T @ jacobian)


def _independent(deviations: Array) -> list[int]:
    kept: list[int] = []
    for index, row in enumerate(deviations):
        others = deviations[kept].T
        rest = row - others @ np.linalg.lstsq(others, row, rcond=None)[0]
        if np.linalg.norm(rest) > _REDUNDANT:
            kept.append(index)
    return kept


def _check_observable(request: Request, quantities: Sequence[Quantity]) -> None:
    known = {TIME_NAME, *request.data.values}
    for quantity in quantities:
        if quantity.has_lag:
            raise InputError(
                f"--of {quantity.label}: only what is known at the paths' end can be matched."
            )
        needed = {x for used in quantity.symbols for x in integral_word(used) or [used]}
        for name in sorted(needed - known):
            raise InputError(
                f"--of {quantity.label}: the data have no column for {name}, so this cannot be "
                f"averaged."
            )


def _estimator(request: Request, names: Sequence[str], quantities: Sequence[Quantity]) -> Estimator:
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
    own = model_means(request, statistics.exprs, names, ensemble)
    spreads = np.maximum(samples.std(axis=1), 1e-6 * np.abs(means))
    gap = _Gap(own.means, statistics, statistics.values(means), whitening, spreads)

    def caveats_at(point: Array) -> list[str]:
        found = []
        if (own.means(point, False)[1] > _NOTICEABLE * spreads / count**0.5).any():
            found.append(
                f"The series has not settled at t = {ensemble.horizon:g}, so the estimates may be "
                "biased. Cut the paths shorter with --to, or try another --order."
            )
        coarse = statistics.values(ensemble.values(statistics.exprs, 2).mean(axis=1))
        is_mixed = any(len(set(integral_word(n) or ())) > 1 for q in quantities for n in q.symbols)
        # Half the samples double a bias that is linear in the step, so the change is the bias.
        if np.abs(whitening @ (coarse - gap.averages)).max() > 2 * _NOTICEABLE or (
            is_mixed and ensemble.fewest_samples == 2
        ):
            found.append(
                "The paths are sampled too coarsely for their iterated integrals, so the estimates "
                "may be biased. Match quantities at the end of the paths, with --of."
            )
        if count < 20 * len(kept):
            found.append(
                f"{count} paths are few for {len(kept)} quantities, so the standard errors are "
                "too small."
            )
        if request.iterations:
            found.append(
                "An iterate's moments are not the solution's, so the estimates have a bias that "
                "their errors leave out."
            )
        return found

    def residuals(point: Array) -> Array:
        """Of each path's end, from the model's mean and variance there."""
        states = [symbol(name) for name in request.model.states if name in request.data.values]
        exprs = [*states, *(state * state for state in states)]
        ends = model_means(request, exprs, names, ensemble).means(point, False)[0]
        first, second = np.array([np.ravel(end)[0] for end in ends]).reshape(2, -1, 1)
        return np.asarray((ensemble.values(states) - first) / np.sqrt(second - first**2))

    matched = tuple(quantities[index] for index in kept)
    labels = ", ".join(quantity.label for quantity in matched)
    return Estimator(
        description=f"matching {labels} over {count:,} paths, with the means {own.source}",
        order=own.order,
        objective=gap,
        covariance=Covariance.JACOBIAN,
        surrogates=(gap,),
        lower=own.lower and replace(gap, means=own.lower),
        caveats_at=caveats_at,
        residuals=residuals,
        quantities=matched,
        further_orders=own.other_orders,
    )


class Matching:
    rank = 30
    uses_initial = True

    def is_default_for(self, request: Request) -> bool:
        return request.is_for_moments

    def prepared(self, request: Request) -> Request:
        """The model starts where the paths do."""
        model, data = request.model, request.data
        Ensemble(data, model.increments).check()
        initial = list(model.initial)
        for place, state in enumerate(model.variables):
            if state in data.values and not model.increments:
                first = float(data.values[state][0])
                if not initial[place].symbols() and not np.isclose(
                    to_float(initial[place]), first, 1e-6, 0
                ):
                    raise InputError(
                        f"{data.name}, row {data.rows[0]}: {state} starts at {first:g}, but in the "
                        f"model at {to_float(initial[place]):g}. Correct 'initial', or leave it "
                        "out."
                    )
                initial[place] = exact_number(first)
        return replace(request, model=replace(model, initial=tuple(initial)))

    def estimators(self, request: Request, space: ParameterSpace) -> Iterator[Estimator]:
        sets = [request.quantities]
        if not request.quantities:
            sets = list(_default_quantities(Ensemble(request.data, False)))
        enough = [chosen for chosen in sets if len(chosen) >= len(space.names)] or sets[-1:]
        return (_estimator(request, space.names, chosen) for chosen in enough[:2])


METHOD = Matching()
