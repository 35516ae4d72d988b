"""A likelihood put together step by step, each step by the cheapest solver that is accurate there.

A solver fixes its meshes and random numbers about one value of the parameters, so that its
densities are smooth in them. It is checked against another computation of the same densities.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np

from stochexp_cli.estimation.steps import Steps
from stochexp_cli.numeric.evaluator import Array

# From steps and parameters, to each step's log density. It is nan where there is none to be had.
Density: TypeAlias = Callable[[Steps, Array], Array]

# A check has an error of its own, which is taken to be at most a third of what it checks.
_SAFETY = 1.5
# Differences of either sign add up as noise does: so many standard deviations of it are allowed.
_DEVIATIONS = 2
# A sum that may be off by more than this and by more than its sampling noise is none.
_FAILED = 5
_SAMPLED = 500


@dataclass(frozen=True)
class Errors:
    """By step: the check less the value, and a bound on what neither of them can see."""

    differences: Array
    bounds: Array

    @staticmethod
    def of(differences: Array, bounds: Any = 0.0) -> "Errors":
        is_known = np.isfinite(differences + bounds)
        return Errors(np.where(is_known, differences, 0), np.where(is_known, bounds, np.inf))

    def __getitem__(self, chosen: Any) -> "Errors":
        return Errors(self.differences[chosen], self.bounds[chosen])

    def __setitem__(self, chosen: Any, other: "Errors") -> None:
        self.differences[chosen], self.bounds[chosen] = other.differences, other.bounds

    @property
    def sizes(self) -> Array:
        return np.asarray(np.abs(self.differences) + self.bounds)

    def _running(self) -> Array:
        """The error of the sum of the first so many steps.

        The root of the sum of squares also bounds how many standard errors an estimate moves, by
        Cauchy and Schwarz's inequality between the differences and the scores.
        """
        bias, noise = np.abs(self.differences.cumsum()), np.sqrt((self.differences**2).cumsum())
        return np.asarray(_SAFETY * bias + _DEVIATIONS * noise + self.bounds.cumsum())

    @property
    def total(self) -> float:
        return float(self._running()[-1])

    def worst(self, allowed: float) -> Any:
        """The steps, worst first, without which the error of the rest is within that."""
        order = np.argsort(self.sizes, kind="stable")
        within = np.flatnonzero(self[order]._running() <= allowed)
        return order[within[-1] + 1 if len(within) else 0 :][::-1]


@dataclass(frozen=True)
class Approximation:
    """Of some steps' log densities. Each takes the parameters."""

    terms: Callable[[Array], Array]
    errors: Callable[[Array], Errors]
    # Terms that cost less, and are good enough for a Hessian.
    cheaper: Callable[[Array], Array] | None = None


class Solver(Protocol):
    @property
    def label(self) -> str:
        """How it finds a density, in words."""

    @property
    def capacity(self) -> float:
        """How many steps it can take in reasonable time."""

    def about(self, steps: Steps, point: Array) -> Approximation: ...


def by_sample(check: Callable[[Any], Errors], suspicions: Array) -> tuple[Errors, Any]:
    """Checks the most suspect steps, and as many at random, which stand for the rest.

    Also gives the steps that were not seen.
    """
    suspects, others = np.split(np.argsort(-np.nan_to_num(suspicions, nan=np.inf)), [_SAMPLED])
    sample, unseen = np.split(np.random.default_rng(0).permutation(others), [_SAMPLED])
    errors, seen = Errors.of(np.zeros(len(suspicions))), np.concatenate([suspects, sample])
    errors[seen] = check(seen)
    if len(unseen):
        errors.bounds[unseen] = errors[sample].total / len(sample)
    return errors, unseen


def in_chunks(density: Density, steps: Steps) -> Callable[[Array], Array]:
    return lambda point: np.concatenate([density(part, point) for part in steps.chunks()])


@dataclass(frozen=True)
class Plan:
    # Each solver, the steps that it was given, and its approximation of them.
    parts: Sequence[tuple[Solver, Any, Approximation]]
    # By step, the part that is used, or -1 if none gave a density.
    choices: Any
    # Of their sum, where it was planned.
    error: float = 0

    def _used(self) -> Iterator[tuple[Solver, Approximation, Any, Any]]:
        """With the steps that each serves: as it counts them, and among all."""
        for index, (solver, given, approximation) in enumerate(self.parts):
            if (own := self.choices[given] == index).any():
                yield solver, approximation, own, given[own]

    def terms(self, point: Array, cheaply: bool = False) -> Array:
        terms = np.full(len(self.choices), np.nan)
        for _, approximation, own, places in self._used():
            function = (cheaply and approximation.cheaper) or approximation.terms
            terms[places] = function(point)[own]
        return terms

    def errors(self, point: Array) -> Errors:
        errors = Errors.of(np.full(len(self.choices), np.nan))
        for _, approximation, own, places in self._used():
            errors[places] = approximation.errors(point)[own]
        return errors

    @property
    def counts(self) -> dict[str, int]:
        """The number of steps, by the solver's label."""
        counts: dict[str, int] = {}
        for solver, _, _, places in self._used():
            counts[solver.label] = counts.get(solver.label, 0) + len(places)
        return counts


def planned(
    solvers: Iterable[Solver], steps: Steps, point: Array, tolerance: float, patience: float
) -> Plan:
    """Each solver takes the steps that those before it left too inaccurate.

    After `patience` solvers, any sum that has not failed will do. Two more may try.
    """
    count = len(steps)
    errors, choices = Errors.of(np.full(count, np.nan)), np.zeros(count, np.int8)
    given, parts = np.arange(count), list[tuple[Solver, Any, Approximation]]()
    for index, solver in enumerate(solvers):
        given = np.sort(given[: int(min(solver.capacity, count))])
        approximation = solver.about(steps[given], point)
        parts.append((solver, given, approximation))
        if tolerance == np.inf:
            return Plan(parts, choices)
        own = approximation.errors(point)
        # Errors that are too small to matter are no reason to stay with a cruder solver.
        is_better = own.sizes < np.maximum(errors.sizes[given], tolerance / 4 / count**0.5)
        errors[given[is_better]], choices[given[is_better]] = own[is_better], index
        is_found = errors.total < max(_FAILED, np.sqrt(count))
        if errors.total <= tolerance or (len(parts) >= patience and is_found):
            break
        if len(parts) >= patience + 2:
            break
        given = errors.worst(tolerance / 2)
        # Where most steps fail their check, the others may have passed it by chance.
        if 2 * len(given) > count:
            given = np.argsort(-errors.sizes, kind="stable")
    return Plan(parts, np.where(is_found, choices, -1), errors.total)
