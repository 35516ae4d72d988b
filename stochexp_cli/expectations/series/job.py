"""Moments as series in t: of the true solution through an order, or of a Picard iterate.

E f(Y_t) = sum_k t^k/k! (A^k f)(Y_0), for the generator A: the mean of the Itô-Taylor expansion
(Kloeden and Platen, 1992, chapter 5). For an iterate the sum is finite.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from math import inf
from typing import Any

from flint import fmpq

from stochexp_cli import limits
from stochexp_cli.algebra.counting import longest_word
from stochexp_cli.algebra.exactness import exact_through, is_whole_solution
from stochexp_cli.algebra.truncation import Basis, Truncation
from stochexp_cli.artifacts.header import Header, Kind
from stochexp_cli.artifacts.summary import Series
from stochexp_cli.artifacts.values import poly_fields
from stochexp_cli.errors import InputError, TooLargeError, UndefinedError, located
from stochexp_cli.expansion.q_rules import non_polynomial_term, q_table, table_in
from stochexp_cli.expectations.closed.closure import UNPROVED, NoFormulaError
from stochexp_cli.expectations.closed.forms import conditional_mean
from stochexp_cli.expectations.closed.start import Start
from stochexp_cli.expectations.results import Moments, rows_of
from stochexp_cli.expectations.series.balls import BALLS, SERIES_BITS, ball_series
from stochexp_cli.expectations.series.formulas import with_formulas
from stochexp_cli.expectations.series.iterates import triangular
from stochexp_cli.expectations.series.puiseux import (
    Arithmetic,
    Truncated,
)
from stochexp_cli.model.branches import ONE_BRANCH, on_branches, starting_branches
from stochexp_cli.model.model import Model
from stochexp_cli.process.extension import (
    extended,
    open_names,
    with_auxiliary_variables,
    with_integrals,
)
from stochexp_cli.process.process import Process
from stochexp_cli.process.quantities import Operator, Quantity
from stochexp_cli.process.region import domain_caveats
from stochexp_cli.process.ring_generator import Generator
from stochexp_cli.process.statistics import from_means, observables
from stochexp_cli.symbolic.balls import midpoint
from stochexp_cli.symbolic.calculus import (
    Condition,
    conditions_at,
    non_polynomial_factors,
    split,
)
from stochexp_cli.symbolic.decimals import bits_for
from stochexp_cli.symbolic.expr import ZERO, Expr, number, product, symbol, total
from stochexp_cli.symbolic.powers import power
from stochexp_cli.symbolic.precision import working_precision
from stochexp_cli.symbolic.printing import show
from stochexp_cli.symbolic.ring import Poly, Ring, balanced_sum, simplify

_ADVICE = (
    "Ask for fewer --iterations or a lower --order, give parameters values with --set, "
    "or lift the limit with --no-limit."
)
_EXACT = Arithmetic(lambda expr: expr, power, simplify, lambda expr: not expr)
# Digits kept beyond those asked for, since a sum at a set t loses some.
_SPARE_DIGITS = 40
_PRODUCTS_PER_TERM = 200


@dataclass(frozen=True)
class MomentJob:
    model: Model
    quantities: tuple[Quantity, ...]
    most_terms: float = limits.MOMENT_TERMS
    # Called once for each power of t computed.
    advance: Callable[[int], object] = lambda _: None
    stationary: tuple[str, ...] = ()
    # Filled as the job runs.
    _caveats: dict[str, None] = field(default_factory=dict)
    _assumed: list[Condition] = field(default_factory=list)

    def _on_starting_branches(self) -> "MomentJob | None":
        """The same job without max, min, sign and if. None if it has none."""
        observed = [expr for quantity in self.quantities for expr in quantity.observed]
        unknown = {name: symbol(name) for name in self.stationary}
        start = map(unknown.get, self.model.variables, self.model.initial)
        system = extended(replace(self.model, initial=tuple(start)), self.quantities)
        if (branches := starting_branches(system, observed)) is None:
            return None
        self._caveats[ONE_BRANCH] = None
        quantities = tuple(quantity.mapped(branches) for quantity in self.quantities)
        return replace(self, model=on_branches(self.model, branches), quantities=quantities)

    def of_solution(self, order: int, digits: int | None = None) -> Moments:
        if smooth := self._on_starting_branches():
            return smooth.of_solution(order, digits)
        model = extended(self.model, self.quantities)
        start = (
            symbol(n) if n in self.stationary else v
            for n, v in zip(model.variables, model.initial, strict=True)
        )
        model = replace(model, initial=tuple(start))
        quantities = [self._at_one_time(model, quantity, order) for quantity in self.quantities]
        series = Series(self.quantities, model.increments, order, complete=False)
        if digits and not open_names(model, quantities):
            with suppress(UndefinedError):  # the exact way says which term is at fault
                return self._in_balls(model, quantities, series, digits)
        conditions = self._conditions(model)
        if not any(quantity.is_formula for quantity in quantities):
            return self._stored(
                model, *self.polynomials(model, quantities, order), series, conditions
            )

        rows, series = with_formulas(quantities, series, partial(self.coefficients, model), _EXACT)
        return self._stored(model, *_in_one_ring(model, rows), series, conditions)

    def coefficients(
        self, system: Model, parts: Sequence[Quantity], order: int
    ) -> list[list[Expr]]:
        """Those of t^0 to t^order for each part, in a system that has all its variables."""
        ring, rows = self.polynomials(system, parts, order)
        return [[*map(ring.lift, row), *[ZERO] * (order + 1 - len(row))] for row in rows]

    def of_iterate(self, iterations: int) -> Moments:
        if smooth := self._on_starting_branches():
            return smooth.of_iterate(iterations)
        model = with_auxiliary_variables(self.model, self.quantities)
        terms = [non_polynomial_term(model)] + [
            f"--of {quantity.label}: {show(product([factor]))} is not a polynomial"
            for quantity in self.quantities
            for expr in quantity.observed
            for factor in non_polynomial_factors(expr, model.variables)
        ]
        for term in filter(None, terms):
            raise InputError(f"{term}, so an iterate's moment is an infinite series. Use --order.")
        rows, formulas = rows_of(self.quantities)
        if self.stationary or any(row.has_lag for row in rows):
            raise InputError(
                "autocov and --stationary are of the true solution. Use --order, --closed-form or "
                "--at."
            )
        table, truncation = q_table(model, None), Truncation(iterations)
        if self.most_terms < inf and longest_word(table, truncation) > limits.WORD_LENGTH:
            raise TooLargeError(
                f"iterate {iterations} has words of more than {limits.WORD_LENGTH} letters, which "
                f"is past the limit. {_ADVICE}"
            )
        through = exact_through(table, truncation, Basis.STRATONOVICH)
        complete, in_parts = is_whole_solution(table, truncation), ((i, through) for i in formulas)
        series = Series(rows, model.increments, through, complete, tuple(in_parts))
        conditions = self._conditions(model)
        system, last = triangular(model, iterations)
        parts = [part.mapped(last) for quantity in self.quantities for part in quantity.leaves]
        ring, polys = self.polynomials(
            with_integrals(system, self.quantities, f"/{iterations}"), parts, None
        )
        for index in formulas:
            polys.insert(index, [])
        return self._stored(model, ring, polys, series, conditions, truncation)

    def _at_one_time(self, model: Model, quantity: Quantity, order: int) -> Quantity:
        """An autocovariance is a covariance with the mean after the lag, given the state now."""
        if quantity.operator is not Operator.AUTOCOV:
            return replace(
                quantity, parts=tuple(self._at_one_time(model, p, order) for p in quantity.parts)
            )
        process, (now, later, lag) = Process.of(model), quantity.arguments
        try:
            expected, form, is_proved = conditional_mean(process, later, lag, self.most_terms)
            self._assume(form.conditions)
            caveats = domain_caveats(process.needed_for([later])) + [UNPROVED] * (not is_proved)
        except NoFormulaError:
            expected = later
            for n in range(1, order + 1):
                later = (process.generator(later) * lag).scaled(fmpq(1, n))
                expected += later
            caveats = [
                f"{quantity.label} is a series in the lag too, cut after its power {order}, so it "
                "holds for a short lag only. --at takes any lag."
            ]
        self._caveats.update(dict.fromkeys(caveats))
        return Quantity(quantity.label, Operator.COV, (now, expected))

    def _assume(self, conditions: Sequence[tuple[Expr, str]]) -> None:
        for expr, relation in conditions:
            needed = power(expr, number(fmpq(-1, 2 if relation == ">" else 1)))
            self._assumed.append((f"that needs {show(expr)} {relation} 0", needed))

    def _conditions(self, model: Model) -> list[Condition]:
        conditions = _generator_conditions(model)
        for quantity in self.quantities:
            with located(f"--of {quantity.label}"):
                for expr in quantity.observed:
                    conditions += conditions_at(expr, model.start)
        return conditions

    def polynomials(
        self, system: Model, parts: Sequence[Quantity], order: int | None
    ) -> tuple[Ring, list[list[Poly]]]:
        exprs = observables(parts)
        generator = Generator(system, exprs, self.most_terms, order)
        ring, means = generator.ring, [list[Poly]() for _ in exprs]
        try:
            for expr, mean in zip(exprs, means, strict=True):
                for coefficient in generator.mean(expr, order):
                    mean.append(coefficient)
                    self.advance(1)
        except TooLargeError as error:
            raise TooLargeError(f"stopped at t^{len(mean)}: {error} {_ADVICE}") from None
        if self.stationary:
            ring, means = _in_one_ring(
                system, self._averaged(system, [list(map(ring.lift, m)) for m in means])
            )
        series = {
            e: Truncated(mean, order, balanced_sum) for e, mean in zip(exprs, means, strict=True)
        }
        return ring, [
            list(map(ring.reduce, from_means(part, series.__getitem__).terms)) for part in parts
        ]

    def _averaged(self, model: Model, rows: list[list[Expr]]) -> list[list[Expr]]:
        """Over the stationary law of the states that stand for their own initial values."""
        terms = [[split(expr, self.stationary) for expr in row] for row in rows]
        monomials = dict.fromkeys(m for row in terms for term in row for m in term)
        try:
            means, conditions = Start(Process.of(model), self.stationary, monomials).exact()
        except NoFormulaError as error:
            raise NoFormulaError(
                f"--stationary: {error}. --at works from the stationary density."
            ) from None
        self._assume(conditions)
        return [[total(means[m] * c for m, c in term.items()) for term in row] for row in terms]

    def _in_balls(
        self, model: Model, quantities: Sequence[Quantity], series: Series, digits: int
    ) -> Moments:
        for place, row in zip(model.places, model.fields, strict=True):
            with located(place):
                for noise in row[1:]:
                    conditions_at(noise, model.start, smooth=False)
        process, held = Process.of(model), digits + _SPARE_DIGITS + series.exact_through

        def parts_through(parts: Sequence[Quantity], last: int) -> list[list[Any]]:
            try:
                return ball_series(process, parts, last, self.most_terms * _PRODUCTS_PER_TERM)
            except TooLargeError as error:
                raise TooLargeError(f"{error} {_ADVICE}") from None

        for doublings in range(4):
            with working_precision((SERIES_BITS + 2 * bits_for(held)) << doublings):
                rows, result = with_formulas(quantities, series, parts_through, BALLS)
            if all(
                c.is_zero() or c.rel_accuracy_bits() > bits_for(held) for row in rows for c in row
            ):
                with working_precision(bits_for(held) + 8):
                    numbers = [[midpoint(+c) for c in row] for row in rows]
                return self._stored(
                    model, *_in_one_ring(model, numbers), replace(result, digits=(digits, held)), []
                )
        raise UndefinedError("the digits cannot be settled.")

    def _stored(
        self,
        model: Model,
        ring: Ring,
        rows: Sequence[Sequence[Poly]],
        series: Series,
        conditions: list[Condition],
        truncation: Truncation | None = None,
    ) -> Moments:
        records = [
            (i, k, *poly_fields(c)) for i, row in enumerate(rows) for k, c in enumerate(row) if c
        ]
        shown = replace(self.model, parameters=model.parameters)
        table = table_in(shown, ring, (), [*conditions, *self._assumed])
        summary = replace(series, caveats=tuple(self._caveats))
        return Moments(Header(Kind.MOMENTS, truncation, table, summary=summary), records)


def _in_one_ring(model: Model, rows: Sequence[Sequence[Expr]]) -> tuple[Ring, list[list[Poly]]]:
    ring = Ring.spanning(expr for row in (*rows, *model.correlation) for expr in row)
    return ring, [list(map(ring.lower, row)) for row in rows]


def _generator_conditions(model: Model) -> list[Condition]:
    """The generator holds only the Itô drift and the covariances, so only they need be smooth."""
    process, start, conditions = Process.of(model), model.start, []
    for place, name in zip(model.places, model.variables, strict=True):
        covariances = (process.covariance.get((name, other), ZERO) for other in model.variables)
        with located(place):
            for coefficient in (*covariances, process.drift[name]):
                conditions += conditions_at(simplify(coefficient), start)
            for noise in process.diffusion[name].values():
                conditions += conditions_at(noise, start, smooth=False)
    return conditions
