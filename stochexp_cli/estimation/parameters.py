"""The parameters to be estimated: their bounds, and where the model has a value at the data."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from stochexp_cli.data.reading import Data, named
from stochexp_cli.errors import InputError
from stochexp_cli.estimation.optimiser import Bounds, Derivatives, Objective
from stochexp_cli.estimation.ridges import ridges_of
from stochexp_cli.estimation.starting import candidates, varied
from stochexp_cli.estimation.sweeps import sweeps_of
from stochexp_cli.estimation.transition.taylor import covariance_of, determinant_and_inverse
from stochexp_cli.estimation.units import units_of
from stochexp_cli.model.branches import may_jump
from stochexp_cli.model.model import Model
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.process.domain import Domain, domain_of
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.calculus import as_polynomial, derivative, non_polynomial_factors
from stochexp_cli.symbolic.conditions import indicators_in
from stochexp_cli.symbolic.expr import ZERO, Expr, exact_number, product, symbol
from stochexp_cli.symbolic.powers import reciprocal
from stochexp_cli.symbolic.printing import show
from stochexp_cli.symbolic.singularities import nested, radicands

_MOST_FREQUENCIES = 1500
# A threshold's scan leaves so much of the data on either side, as each branch needs some.
_TRIMMED, _VALUES = 0.05, 181
HOW_TO_LEAVE_OUT = (
    "Check the column. To leave a row out, make its cell blank, or keep a span without it by "
    "--from or --to."
)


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


def _threshold_grids(
    process: Process, names: Sequence[str], bounds: Bounds, data: Data
) -> dict[int, Array]:
    """For each parameter that places a jump, the values that put it at quantiles of the data."""
    columns = data.columns()
    jumping = [expr for expr in process.coefficients if may_jump(expr, process.variables)]
    # A row's density holds the noise at that row, so it bends wherever the noise does.
    jumping += process.covariance.values()
    shares, grids = np.linspace(_TRIMMED, 1 - _TRIMMED, _VALUES), {}
    for (switch,) in dict.fromkeys(base.args for base in indicators_in(jumping)):
        own = switch.symbols() - columns.keys()
        if len(own) != 1 or not own <= set(names) or own == switch.symbols():
            continue
        line = as_polynomial(switch, name := min(own)) or {}
        if max(line, default=0) == 1:
            place = -line.get(0, ZERO) * reciprocal(line[1])
            (places,) = Numeric([place], list(columns))(*columns.values())
            index, grid = names.index(name), np.quantile(places, shares)
            least, most = np.clip(grid[[0, -1]], bounds.low[index], bounds.high[index])
            is_cut = (least, most) != (grid[0], grid[-1])
            grids[index] = np.unique(np.linspace(least, most, _VALUES) if is_cut else grid)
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
    process = Process.of(model)
    ridges = ridges_of(process, names, units_of(model, names, data), data)
    sweeps = sweeps_of(process, names, data.times)
    return Bounds(lows, highs, _frequency_grids(model, names, data), ridges, sweeps)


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
        self.thresholds = _threshold_grids(self._process, names, self.bounds, data)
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

    def holding(self, values: Mapping[int, float]) -> "ParameterSpace":
        space = copy(self)
        for index, value in values.items():
            space.bounds = space.bounds.fixing(index, value)
        return space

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
            if rows := self._failures(term, np.isfinite):
                raise self._outside(rows, f"{show(term)} ({place}) is undefined there")
        middles = {state: exact_number(np.median(x)) for state, x in self._data.values.items()}
        domain = domain_of(self._process.starting_at(middles))
        for name, values in self._data.values.items():
            self._check_sides(domain, name, values)

    def _outside(self, rows: str, cause: str) -> InputError:
        return InputError(f"{rows} is outside the model's domain: {cause}. {HOW_TO_LEAVE_OUT}")

    def _check_sides(self, domain: Domain, name: str, values: Array) -> None:
        """No path crosses a point at which both its drift and its noise vanish."""
        starts = self._data.step_starts()
        for end in domain.interval(name):
            if end.location.symbols() or not domain.vanishes_at(self._process.drift[name], end):
                continue
            is_beyond = end.inward * (values - end.value) < 0
            if end.noise_vanishes and (is_beyond[starts] != is_beyond[starts + 1]).any():
                rows = self._describe(np.flatnonzero(is_beyond))
                raise self._outside(rows, f"no path takes {name} across {end.label}")

    def singular_rows(self) -> str | None:
        """Where the covariance cannot be inverted, in words."""
        determinant, inverse = determinant_and_inverse(covariance_of(self._process))
        return self._failures(determinant, lambda v: (v > 0) & (v < inf)) if inverse else None

    def _failures(self, expr: Expr, test: Callable[[Array], Any]) -> str | None:
        """The rows at which the expression fails the test for all the `trials`, in words."""
        function, bad = Numeric([expr], self._names), np.arange(len(self._data.times))
        for point in self.trials:
            (values,) = function(*(column[bad] for column in self._inputs), *point)
            if not len(bad := bad[~np.broadcast_to(test(values), bad.shape)]):
                return None
        return self._describe(bad)

    def _describe(self, indices: Any) -> str:
        data = self._data
        first, *others = indices[np.argsort(data.rows[indices])]
        values = ", ".join(f"{name} = {column[first]:g}" for name, column in data.values.items())
        more = f" (and so at {named(data.rows[others])})" if others else ""
        return f"{data.name}, row {data.rows[first]}: {values}{more}"


@dataclass(frozen=True)
class WithinDomain:
    objective: Objective
    space: ParameterSpace

    def value(self, point: Array) -> float:
        return self.objective.value(point) if self.space.holds(point) else inf

    def derivatives(self, point: Array) -> Derivatives:
        return self.objective.derivatives(point)
