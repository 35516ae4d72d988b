"""A model as an Itô process: dx = b dt + sum_k s_k dW_k.

Its covariance is a = sum_kl rho_kl s_k s_l', and its generator is
    A f = sum_i b_i df/dx_i + 1/2 sum_ij a_ij d²f/dx_i dx_j
(Karatzas and Shreve, 1991, chapter 5). If anything depends on t, that is a variable with drift 1.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from flint import fmpq

from stochexp_cli.algebra.words import TIME
from stochexp_cli.model.model import Fields, Model, ito_correction
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.process.drivers import Brownian, correlation_matrix, law_of
from stochexp_cli.symbolic.calculus import Substitution, derivative
from stochexp_cli.symbolic.expr import ZERO, Expr, symbol, symbols_in, total
from stochexp_cli.symbolic.functions import sqrt
from stochexp_cli.symbolic.ring import shortest, simplify


@dataclass(frozen=True, eq=False)
class Process:
    """Each mapping is by variable."""

    start: Mapping[str, Expr]
    drift: Mapping[str, Expr]
    # The coefficient of each noise letter, where it is not 0.
    diffusion: Mapping[str, Mapping[int, Expr]]
    drivers: Brownian

    @staticmethod
    def of(model: Model) -> Process:
        start = dict(zip(model.variables, model.initial, strict=True))
        return Process.from_stratonovich(start, model.fields, law_of(model))

    @staticmethod
    def from_stratonovich(start: Mapping[str, Expr], fields: Fields, drivers: Brownian) -> Process:
        """`fields` is by variable, in the order of `start`, and then by letter."""
        rows = dict(zip(start, fields, strict=True))
        corrections = ito_correction(list(start), fields, correlation_matrix(drivers))
        drift = {
            name: _ito_drift(row[TIME], extra) if extra else row[TIME]
            for (name, row), extra in zip(rows.items(), corrections, strict=True)
        }
        diffusion = {
            name: {k: s for k, s in enumerate(row) if k and s} for name, row in rows.items()
        }
        return Process(start, drift, diffusion, drivers)

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(self.drift)

    @cached_property
    def states(self) -> tuple[str, ...]:
        """The variables other than t."""
        return tuple(name for name in self.drift if name != TIME_NAME)

    def field(self, name: str, letter: int) -> Expr:
        return self.drift[name] if letter == TIME else self.diffusion[name].get(letter, ZERO)

    @property
    def fields(self) -> list[Expr]:
        return [*self.drift.values(), *(s for row in self.diffusion.values() for s in row.values())]

    def covariation(self, left: Mapping[int, Expr], right: Mapping[int, Expr]) -> Expr:
        """d<X, Y>/dt, where these are the coefficients of the noise letters in dX and dY."""
        rho = self.drivers.covariation
        pairs = ((k, m) for k in left for m in right if (k, m) in rho)
        return shortest(total(rho[k, m] * left[k] * right[m] for k, m in pairs))

    @cached_property
    def covariance(self) -> dict[tuple[str, str], Expr]:
        """For both orders of each pair where it is not 0."""
        driven: dict[int, list[str]] = defaultdict(list)
        for name, row in self.diffusion.items():
            for letter in row:
                driven[letter].append(name)
        pairs = ((i, j) for k, m in self.drivers.covariation for i in driven[k] for j in driven[m])
        entries = {}
        for i, j in dict.fromkeys(pairs):
            if i <= j and (entry := self.covariation(self.diffusion[i], self.diffusion[j])):
                entries[i, j] = entries[j, i] = entry
        return entries

    def variance(self, name: str) -> Expr:
        return self.covariance.get((name, name), ZERO)

    @cached_property
    def generator_terms(self) -> dict[tuple[str, ...], Expr]:
        """The coefficient of each derivative in the generator, by the variables that it is in."""
        second: dict[tuple[str, ...], Expr] = {
            (i, j): entry.scaled(fmpq(1, 2)) if i == j else entry
            for (i, j), entry in self.covariance.items()
            if i <= j
        }
        return {**{(name,): b for name, b in self.drift.items() if b}, **second}

    @property
    def coefficients(self) -> Iterator[Expr]:
        """All that the law depends on, but for the start."""
        yield from self.drift.values()
        yield from self.covariance.values()

    @property
    def is_timed(self) -> bool:
        return TIME_NAME in symbols_in(self.coefficients)

    def gradient(self, expr: Expr) -> dict[str, Expr]:
        present = expr.symbols()
        return {name: derivative(expr, name) for name in self.drift if name in present}

    def generator(self, expr: Expr) -> Expr:
        """The drift of the expression, by Itô's formula."""
        slopes = self.gradient(expr)
        return total(
            coefficient * (derivative(slopes[first], *rest) if rest else slopes[first])
            for (first, *rest), coefficient in self.generator_terms.items()
            if first in slopes and slopes.keys() >= set(rest)
        )

    def diffusion_of(self, expr: Expr) -> dict[int, Expr]:
        """The coefficient of each noise letter in its differential, where that is not 0."""
        parts: dict[int, list[Expr]] = {}
        for name, slope in self.gradient(expr).items():
            for letter, field in self.diffusion[name].items():
                parts.setdefault(letter, []).append(field * slope)
        return {letter: whole for letter in sorted(parts) if (whole := total(parts[letter]))}

    def needed_for(self, exprs: Iterable[Expr]) -> Process:
        """Only the variables whose equations define these expressions."""
        kept: set[str] = set()
        new = self.drift.keys() & symbols_in(exprs)
        while new:
            kept |= new
            fields = (f for name in new for f in (self.drift[name], *self.diffusion[name].values()))
            new = (self.drift.keys() & symbols_in(fields)) - kept
        if len(kept) == len(self.drift):
            return self
        names = [name for name in self.drift if name in kept]
        return Process(
            {name: self.start[name] for name in names},
            {name: self.drift[name] for name in names},
            {name: self.diffusion[name] for name in names},
            self.drivers,
        )

    def marginal(self, exprs: Sequence[Expr]) -> Process:
        """The same, or one state alone if others shape its noise but not its variance."""
        part = self.needed_for(exprs)
        names = symbols_in(exprs).intersection(part.states)
        if len(names) != 1 or len(part.states) == 1:
            return part
        (name,) = names
        variance, others = part.variance(name), set(part.states) - names
        if not variance or others & symbols_in([variance, part.drift[name]]):
            return part
        noise = {name: {min(part.diffusion[name]): sqrt(variance)}}
        return replace(part, diffusion={**part.diffusion, **noise}).needed_for(exprs)

    def starting_at(self, values: Mapping[str, Expr]) -> Process:
        return replace(self, start={name: values.get(name, x) for name, x in self.start.items()})

    def transformed(self, new_in_old: Mapping[str, Expr], old_in_new: Substitution) -> Process:
        """Each of these names now stands for that function of the variables."""
        functions = {name: new_in_old.get(name, symbol(name)) for name in self.drift}
        start = Substitution(self.start)
        return Process(
            {name: start(f) for name, f in functions.items()},
            {name: old_in_new(self.generator(f)) for name, f in functions.items()},
            {
                name: {k: old_in_new(s) for k, s in self.diffusion_of(f).items()}
                for name, f in functions.items()
            },
            self.drivers,
        )


def _ito_drift(stratonovich: Expr, correction: Expr) -> Expr:
    """Adding back the form of the correction that loading took off gives the drift as typed."""
    forms = (stratonovich + extra for extra in (correction, simplify(correction)))
    return min(forms, key=lambda form: len(form.terms))
