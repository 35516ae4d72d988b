"""Moments as series in t: of the true solution through an order, or of a Picard iterate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product as all_pairs
from math import inf

from stochexp_cli import limits
from stochexp_cli.algebra.counting import longest_word
from stochexp_cli.algebra.exactness import exact_through, is_whole_solution
from stochexp_cli.algebra.truncation import Basis, Truncation
from stochexp_cli.artifacts.container import Record
from stochexp_cli.artifacts.header import Header, Kind
from stochexp_cli.artifacts.summary import Series
from stochexp_cli.artifacts.values import poly_fields
from stochexp_cli.coefficients.calculus import (
    Condition,
    Substitution,
    conditions_at,
    non_polynomial_factors,
)
from stochexp_cli.coefficients.expr import Expr, product, symbol, total
from stochexp_cli.coefficients.printing import show
from stochexp_cli.coefficients.ring import Poly, balanced_sum, simplify
from stochexp_cli.errors import InputError, TooLargeError, located
from stochexp_cli.expectations.generator import Generator
from stochexp_cli.model.model import Model
from stochexp_cli.model.quantities import Quantity
from stochexp_cli.model.table import non_polynomial_term, q_table, table_in

_ADVICE = (
    "Ask for fewer --iterations or a lower --order, give parameters values with --set, "
    "or lift the limit with --no-limit."
)


@dataclass(frozen=True)
class Moments:
    header: Header
    records: list[Record]


@dataclass(frozen=True)
class MomentJob:
    model: Model
    quantities: tuple[Quantity, ...]
    most_terms: float = limits.MOMENT_TERMS
    # Called once for each power of t computed.
    advance: Callable[[int], object] = lambda _: None

    def of_solution(self, order: int) -> Moments:
        model = self._timed_model()
        series = Series(self.quantities, model.increments, order, complete=False)
        return self._compute(model, Substitution({}), None, series)

    def of_iterate(self, iterations: int) -> Moments:
        model = self._timed_model()
        terms = [non_polynomial_term(model)] + [
            f"--of {quantity.label}: {show(product([factor]))} is not a polynomial"
            for quantity in self.quantities
            for argument in quantity.arguments
            for factor in non_polynomial_factors(argument, model.variables)
        ]
        for term in filter(None, terms):
            raise InputError(f"{term}, so an iterate's moment is an infinite series. Use --order.")
        table, truncation = q_table(model, None), Truncation(iterations)
        if self.most_terms < inf and longest_word(table, truncation) > limits.WORD_LENGTH:
            raise TooLargeError(
                f"iterate {iterations} has words of more than {limits.WORD_LENGTH} letters, which "
                f"is past the limit. {_ADVICE}"
            )
        through = exact_through(table, truncation, Basis.STRATONOVICH)
        series = Series(
            self.quantities, model.increments, through, is_whole_solution(table, truncation)
        )
        return self._compute(*_triangular(model, iterations), truncation, series)

    def _timed_model(self) -> Model:
        return self.model.extended_for(a for q in self.quantities for a in q.arguments)

    def _conditions(self) -> list[Condition]:
        model = self._timed_model()
        conditions = _generator_conditions(model)
        for quantity in self.quantities:
            with located(f"--of {quantity.label}"):
                for argument in quantity.arguments:
                    conditions += conditions_at(argument, model.start)
        return conditions

    def _compute(
        self, system: Model, last: Substitution, truncation: Truncation | None, series: Series
    ) -> Moments:
        order, conditions = None if truncation else series.exact_through, self._conditions()
        needs = [list(map(last, _observables(quantity))) for quantity in self.quantities]
        observables = list(dict.fromkeys(observable for group in needs for observable in group))
        generator = Generator(system, observables, self.most_terms)
        means: dict[Expr, list[Poly]] = {observable: [] for observable in observables}
        try:
            for observable, mean in means.items():
                for coefficient in generator.mean(observable, order):
                    mean.append(coefficient)
                    self.advance(1)
        except TooLargeError as error:
            raise TooLargeError(f"stopped at t^{len(mean)}: {error} {_ADVICE}") from None
        records: list[Record] = []
        for index, group in enumerate(needs):
            values = (
                means[group[0]]
                if len(group) == 1
                else _covariance(*map(means.__getitem__, group), order=order)
            )
            reduced = enumerate(map(generator.ring.reduce, values))
            records += [(index, power, *poly_fields(value)) for power, value in reduced if value]
        table = table_in(self.model, generator.ring, (), conditions)
        return Moments(Header(Kind.MOMENTS, truncation, table, summary=series), records)


def _observables(quantity: Quantity) -> list[Expr]:
    """A mean needs its argument; a covariance needs both arguments and their product."""
    first, last = quantity.arguments[0], quantity.arguments[-1]
    return [first] if quantity.operator == "E" else [first, last, first * last]


def _covariance(
    left: Sequence[Poly], right: Sequence[Poly], both: Sequence[Poly], *, order: int | None
) -> list[Poly]:
    parts = {power: [value] for power, value in enumerate(both)}
    for (i, a), (j, b) in all_pairs(enumerate(left), enumerate(right)):
        if order is None or i + j <= order:
            parts.setdefault(i + j, []).append(-a * b)
    return [balanced_sum(parts[power]) for power in range(len(parts))]


def _generator_conditions(model: Model) -> list[Condition]:
    """The generator holds only the Itô drift and the covariances, so only they need be smooth."""
    start, conditions = model.start, []
    for place, drift, row in zip(model.places, model.ito_drift(), model.fields, strict=True):
        with located(place):
            for other in model.fields:
                covariance = total(
                    rho * row[i] * other[j]
                    for i, correlations in enumerate(model.correlation, start=1)
                    for j, rho in enumerate(correlations, start=1)
                    if rho
                )
                conditions += conditions_at(simplify(covariance), start)
            conditions += conditions_at(simplify(drift), start)
            for noise in row[1:]:
                conditions += conditions_at(noise, start, smooth=False)
    return conditions


def _triangular(model: Model, iterations: int) -> tuple[Model, Substitution]:
    """The system that all iterates solve together, and the renaming of states to the last."""
    previous = model.start
    variables: list[str] = []
    fields: list[tuple[Expr, ...]] = []
    for iteration in range(1, iterations + 1):
        fields += [tuple(map(previous, row)) for row in model.fields]
        names = {variable: f"{variable}/{iteration}" for variable in model.variables}
        variables += names.values()
        previous = Substitution({variable: symbol(name) for variable, name in names.items()})
    system = replace(
        model,
        variables=tuple(variables),
        initial=model.initial * iterations,
        fields=tuple(fields),
        places=model.places * iterations,
    )
    return system, previous
