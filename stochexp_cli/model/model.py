"""A validated model: dY = sum_i f_i(Y) ∘ dX^i, always in Stratonovich form."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from flint import fmpq

from stochexp_cli.model.scope import TIME_NAME, Definition
from stochexp_cli.symbolic.calculus import Substitution, derivative
from stochexp_cli.symbolic.expr import ONE, ZERO, Expr, symbol, symbols_in, total

# fields[state][letter]
Fields: TypeAlias = tuple[tuple[Expr, ...], ...]
Matrix: TypeAlias = tuple[tuple[Expr, ...], ...]


@dataclass(frozen=True)
class Model:
    name: str
    description: str
    states: tuple[str, ...]
    drivers: tuple[str, ...]
    # The names that are still symbolic, and those the file gave values to.
    parameters: tuple[str, ...]
    fixed: Mapping[str, Expr]
    # The states, then t and the drivers that anything depends on.
    # The next three follow this order.
    variables: tuple[str, ...]
    initial: tuple[Expr, ...]
    fields: Fields
    # Where each equation was written, for messages.
    places: tuple[str, ...]
    correlation: Matrix
    # Q rules do not say where the states start, so theirs are increments from 0.
    increments: bool
    # The signatures of the functions that have no formula.
    functions: tuple[str, ...] = ()
    definitions: Mapping[str, Definition] = field(default_factory=dict)
    # Warnings of a probable misreading.
    doubts: tuple[str, ...] = ()
    # The value of t at which the states have their initial values.
    start_time: Expr = ZERO
    # The time on the user's clock at which this model's t is 0.
    origin: Expr = ZERO

    def since_start(self) -> Model:
        """With t as the time elapsed, which is what expansions, moments and paths take."""
        if not self.start_time:
            return self
        shifted = Substitution({TIME_NAME: symbol(TIME_NAME) + self.start_time})
        fields = tuple(tuple(map(shifted, row)) for row in self.fields)
        return replace(self, fields=fields, start_time=ZERO, origin=self.start_time)

    @property
    def driver_values(self) -> tuple[str, ...]:
        """The drivers that stand for their own values, which start at 0."""
        taken = (*self.parameters, *self.fixed)
        return tuple(name for name in self.drivers if name not in taken and not name.isdigit())

    @property
    def start(self) -> Substitution:
        return Substitution(dict(zip(self.variables, self.initial, strict=True)))

    def extended_for(self, exprs: Iterable[Expr]) -> Model:
        used = symbols_in(exprs).difference(self.variables)
        hidden = [name for name in (TIME_NAME, *self.driver_values) if name in used]
        if not hidden:
            return self
        letters = (TIME_NAME, *self.drivers)
        rows = (tuple(ONE if letter == name else ZERO for letter in letters) for name in hidden)
        return replace(
            self,
            variables=(*self.variables, *hidden),
            initial=(*self.initial, *[ZERO] * len(hidden)),
            fields=(*self.fields, *rows),
            places=(*self.places, *[self.places[0]] * len(hidden)),
        )


def ito_correction(variables: Sequence[str], fields: Fields, correlation: Matrix) -> list[Expr]:
    """Itô drift minus Stratonovich drift: 1/2 sum rho_ij f_(b,i) d_b f_(a,j), for each state a."""
    rows = dict(zip(variables, fields, strict=True))
    return [
        total(
            rho * rows[variable][i] * slope
            for j, noise in enumerate(row[1:])
            for variable in filter(noise.symbols().__contains__, variables if noise else ())
            if (slope := derivative(noise, variable))
            for i, rho in enumerate(correlation[j], start=1)
            if rho
        ).scaled(fmpq(1, 2))
        for row in fields
    ]
