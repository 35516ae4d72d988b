"""A model as its law sees it: the Itô drift and the covariance of the noise."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass

from flint import fmpq

from stochexp_cli.model.model import Model, ito_correction
from stochexp_cli.model.scope import HORIZON
from stochexp_cli.symbolic.balls import sign
from stochexp_cli.symbolic.calculus import Substitution, derivative
from stochexp_cli.symbolic.expr import (
    ZERO,
    Expr,
    Kind,
    atom,
    symbol,
    total,
    whole_power,
)
from stochexp_cli.symbolic.powers import exp, log
from stochexp_cli.symbolic.ring import simplify

_HALF = fmpq(1, 2)


def _shorter(expr: Expr) -> Expr:
    """Simplifying finds cancellations between roots, but can also spread a fraction out."""
    if all(base.kind is Kind.SYMBOL for base in expr.atoms()):
        return expr
    return min(expr, simplify(expr), key=lambda form: len(form.terms))


@dataclass(frozen=True)
class Dynamics:
    start: Mapping[str, Expr]
    drift: Mapping[str, Expr]
    # For both orders of each pair where it is not zero.
    covariance: Mapping[tuple[str, str], Expr]

    @staticmethod
    def of(model: Model) -> Dynamics:
        names = model.variables
        corrections = ito_correction(names, model.fields, model.correlation)
        drifts = (
            min(row[0] + extra, row[0] + simplify(extra), key=lambda form: len(form.terms))
            if extra
            else row[0]
            for row, extra in zip(model.fields, corrections, strict=True)
        )
        covariance = {}
        for a, row in enumerate(model.fields):
            for b, other in enumerate(model.fields[: a + 1]):
                entry = total(
                    rho * row[i] * other[j]
                    for i, correlations in enumerate(model.correlation, start=1)
                    for j, rho in enumerate(correlations, start=1)
                    if rho and row[i] and other[j]
                )
                if entry := _shorter(entry):
                    covariance[names[a], names[b]] = covariance[names[b], names[a]] = entry
        return Dynamics(
            dict(zip(names, model.initial, strict=True)),
            dict(zip(names, drifts, strict=True)),
            covariance,
        )

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(self.drift)

    @property
    def coefficients(self) -> Iterator[Expr]:
        yield from self.drift.values()
        yield from self.covariance.values()

    @property
    def is_timed(self) -> bool:
        return any(HORIZON in expr.symbols() for expr in self.coefficients)

    def noise(self, name: str) -> Expr:
        return self.covariance.get((name, name), ZERO)

    def generator(self, expr: Expr) -> Expr:
        """A f = sum b_i df/dx_i + 1/2 sum a_ij d²f/dx_i dx_j."""
        present = expr.symbols()
        slopes = {name: derivative(expr, name) for name in self.drift if name in present}
        first = (self.drift[name] * slope for name, slope in slopes.items())
        second = (
            entry.scaled(_HALF) * derivative(slopes[i], j)
            for (i, j), entry in self.covariance.items()
            if i in slopes and j in slopes
        )
        return total((*first, *second))

    def needed_for(self, exprs: Iterable[Expr]) -> Dynamics:
        """Only the variables on which the law of these expressions depends."""
        kept: set[str] = set()
        wanted = set[str]().union(*(expr.symbols() for expr in exprs)) & self.drift.keys()
        while wanted != kept:
            kept = set(wanted)
            entries = [a for pair, a in self.covariance.items() if kept.issuperset(pair)]
            for expr in (*entries, *(self.drift[name] for name in kept)):
                wanted |= expr.symbols() & self.drift.keys()
        return Dynamics(
            {name: value for name, value in self.start.items() if name in kept},
            {name: value for name, value in self.drift.items() if name in kept},
            {pair: a for pair, a in self.covariance.items() if kept.issuperset(pair)},
        )

    def is_geometric(self, name: str) -> bool:
        """Whether the drift and the noise are multiples of this state, so that it keeps its
        sign.
        """
        own = atom(Kind.SYMBOL, name)

        def has_factor(expr: Expr, exponent: int) -> bool:
            return all(
                dict(monomial).get(own, 0) >= exponent
                and not any(e < 0 and name in base.symbols for base, e in monomial)
                for monomial in expr.terms
            )

        return has_factor(self.drift[name], 1) and has_factor(self.noise(name), 2)

    def in_logarithms(self, names: Collection[str]) -> tuple[Dynamics, Substitution]:
        """Each of these names now stands for its logarithm. The start is left as it was."""
        change = Substitution({name: exp(symbol(name)) for name in names})

        def relative(expr: Expr, *to: str) -> Expr:
            for name in filter(names.__contains__, to):
                expr *= whole_power(symbol(name), -1)
            return change(expr)

        covariance = {pair: relative(a, *pair) for pair, a in self.covariance.items()}
        drift = {
            name: relative(b, name)
            - covariance.get((name, name), ZERO).scaled(_HALF * (name in names))
            for name, b in self.drift.items()
        }
        return Dynamics(self.start, drift, covariance), change

    @property
    def positive_geometric(self) -> list[str]:
        states = (name for name in self.variables if name != HORIZON)
        return [n for n in states if self.is_geometric(n) and sign(self.start[n]) == 1]

    def started_in_logarithms(self, names: Collection[str]) -> tuple[Dynamics, Substitution]:
        """As `in_logarithms`, with the start too. It must be positive."""
        changed, change = self.in_logarithms(names)
        start = {n: log(value) if n in names else value for n, value in self.start.items()}
        return Dynamics(start, changed.drift, changed.covariance), change
