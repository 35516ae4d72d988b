"""The parameters to be estimated: their bounds, and where the model has a value at the data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from stochexp_cli.data.reading import Data
from stochexp_cli.errors import InputError
from stochexp_cli.estimation.optimiser import Bounds, Derivatives, Objective
from stochexp_cli.estimation.starting import candidates, varied
from stochexp_cli.estimation.transition.taylor import covariance_of, determinant_and_inverse
from stochexp_cli.estimation.units import units_of
from stochexp_cli.model.model import Model
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.calculus import derivative, non_polynomial_factors
from stochexp_cli.symbolic.expr import Expr, product, symbol
from stochexp_cli.symbolic.printing import show
from stochexp_cli.symbolic.singularities import nested, radicands

_MOST_FREQUENCIES = 1500


def _frequency_grids(model: Model, names: Sequence[str], data: Data) -> dict[int, Array]:
    """For each parameter that multiplies or divides t in a sine: up to Nyquist's, finer than the
    data resolve.
    """
    steps = np.diff(data.times)
    highest, spacing = np.pi / np.median(steps[steps > 0]), np.pi / np.ptp(data.times)
    rates = np.arange(1, min(highest / spacing, _MOST_FREQUENCIES)) * spacing
    waves = (
        a
        for row in model.fields
        for field in row
        for a in field.atoms()
        if a.name in ("sin", "cos")
    )
    grids = {}
    for rate in {derivative(wave.args[0], TIME_NAME) for wave in waves if wave.args}:
        for index, name in enumerate(names):
            if rate.symbols() != {name}:
                continue
            if not (unit := derivative(rate, name)).symbols():
                grids[index] = np.concatenate([rates, -rates]) / to_float(unit)
            elif not (turn := rate * symbol(name)).symbols():
                grids[index] = to_float(turn) / np.concatenate([rates, -rates])
    return grids


def _bounds(
    model: Model, names: Sequence[str], given: Mapping[str, tuple[float, float]], data: Data
) -> Bounds:
    signed = radicands(nested(field for row in model.fields for field in row))
    correlations = {rho for row in model.correlation for rho in row}
    pairs = []
    for name in names:
        low, high = (-1, 1) if symbol(name) in correlations else (-inf, inf)
        low = 0 if symbol(name) in signed else low
        asked = given.get(name, (low, high))
        if max(low, asked[0]) >= min(high, asked[1]):
            raise InputError(f"--bound {name}: the model is defined only from {low} to {high}.")
        pairs.append((max(low, asked[0]), min(high, asked[1])))
    lows, highs = np.array(pairs, dtype=float).reshape(-1, 2).T
    return Bounds(lows, highs, _frequency_grids(model, names, data), units_of(model, names, data))


class ParameterSpace:
    def __init__(
        self,
        model: Model,
        names: Sequence[str],
        given: Mapping[str, tuple[float, float]],
        data: Data,
    ) -> None:
        self.names = tuple(names)
        self._process = Process.of(model)
        self.bounds = _bounds(model, names, given, data)
        # Seeded values at which to judge what holds whatever the parameters are.
        self.trials = candidates(self.bounds, {})
        for index in range(len(names)):
            self.trials += varied(self.trials[0], index, self.bounds)
        self._inputs = [data.times, *data.values.values()]
        self._data, self._names = data, [TIME_NAME, *data.values, *names]
        known = set(self._names)
        self._fields = [field for row in model.fields for field in row]
        self._terms = [
            (place, product([factor]))
            for place, row in zip(model.places, model.fields, strict=True)
            for field in reversed(row)
            for factor in non_polynomial_factors(field, list(data.values))
            if factor[0].symbols <= known
        ]
        signed = [
            e
            for e in radicands(nested(self._fields))
            if e.symbols() <= known and e.symbols() & set(names)
        ]
        self._signed = Numeric(signed, self._names)
        ends = sorted({int(f(column)) for column in self._inputs for f in (np.argmin, np.argmax)})
        self._extremes = [column[ends] for column in self._inputs]
        self._size = len(model.correlation)
        self._correlation = Numeric([rho for row in model.correlation for rho in row], names)

    def holds(self, point: Array) -> bool:
        """The likelihood holds only the covariance, which can be defined where the noise is not."""
        correlation = np.array(self._correlation(*point), dtype=float).reshape(
            self._size, self._size
        )
        return bool(
            all(np.all(value >= 0) for value in self._signed(*self._extremes, *point))
            and np.isfinite(correlation).all()
            and np.linalg.eigvalsh(correlation).min(initial=0) >= -1e-12
        )

    def check_rows(self) -> None:
        """Refuse a row at which the model is undefined for every one of the `trials`."""
        own = {
            product([f])
            for e in self._process.coefficients
            for f in non_polynomial_factors(e, list(self._data.values))
        }
        for place, term in dict.fromkeys(self._terms):
            # The Stratonovich drift can have poles that the model as it was written has not.
            if term not in own and all(e < 0 for m in term.terms for _, e in m):
                continue
            if (row := self._first_failure(term, np.isfinite)) is not None:
                raise InputError(
                    f"{row} is outside the model's domain: {show(term)} "
                    f"({place}) is undefined there. Check the column, or leave the row out with "
                    f"--from or --to."
                )

    def first_singular_row(self) -> str | None:
        """Where the covariance cannot be inverted, in words."""
        determinant, _ = determinant_and_inverse(covariance_of(self._process))
        return self._first_failure(determinant, lambda values: values > 0)

    def _first_failure(self, expr: Expr, test: Callable[[Array], Any]) -> str | None:
        """The first row at which the expression fails the test for all the `trials`, in words."""
        function, bad = Numeric([expr], self._names), np.arange(len(self._data.times))
        for point in self.trials:
            (values,) = function(*(column[bad] for column in self._inputs), *point)
            bad = bad[~np.broadcast_to(test(values), bad.shape)]
        return self._describe(int(bad[0])) if len(bad) else None

    def _describe(self, index: int) -> str:
        data = self._data
        values = ", ".join(f"{name} = {column[index]:g}" for name, column in data.values.items())
        return f"{data.name}, row {data.rows[index]}: {values}"


@dataclass(frozen=True)
class WithinDomain:
    objective: Objective
    space: ParameterSpace

    def value(self, point: Array) -> float:
        return self.objective.value(point) if self.space.holds(point) else inf

    def derivatives(self, point: Array) -> Derivatives:
        return self.objective.derivatives(point)
