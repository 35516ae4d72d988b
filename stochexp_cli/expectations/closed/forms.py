"""`moments --closed-form`: quantities as exact formulas, for all t or in the long run."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cache

from stochexp_cli import limits
from stochexp_cli.artifacts.container import Record
from stochexp_cli.artifacts.header import Header, Kind
from stochexp_cli.artifacts.summary import ClosedForm, Mode, Series
from stochexp_cli.artifacts.values import poly_fields
from stochexp_cli.errors import InputError
from stochexp_cli.expectations.closed.closure import (
    UNPROVED,
    ClosedSystem,
    NoFormulaError,
    NotClosedError,
    close,
)
from stochexp_cli.expectations.closed.exponentials import Exponentials, Rates
from stochexp_cli.expectations.closed.field import Field
from stochexp_cli.expectations.closed.real import Conditions, RealForms
from stochexp_cli.expectations.closed.solver import Solver, constants_of
from stochexp_cli.expectations.closed.start import Start
from stochexp_cli.expectations.closed.timed import timed_forms
from stochexp_cli.expectations.results import Moments, rows_of, table_for
from stochexp_cli.model.model import Model
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.process.coordinates import from_boundaries
from stochexp_cli.process.extension import extended
from stochexp_cli.process.process import Process
from stochexp_cli.process.quantities import Operator, Quantity
from stochexp_cli.process.region import domain_caveats
from stochexp_cli.process.statistics import from_means, observables
from stochexp_cli.symbolic.calculus import split
from stochexp_cli.symbolic.display import exponential
from stochexp_cli.symbolic.expr import ONE, ZERO, Expr, product, total, whole_power
from stochexp_cli.symbolic.functions import call
from stochexp_cli.symbolic.ring import Poly, Ring
from stochexp_cli.symbolic.singularities import divisors, nested


class NoLongRunError(InputError):
    """A moment does not settle as t grows."""


def _field(
    system: ClosedSystem, exprs: Sequence[Expr], start: Start | None, most_terms: float
) -> Field:
    own = [c for expr in exprs for c in split(expr, system.variables).values()]
    return Field([*constants_of(system), *own, *(start.constants if start else ())], most_terms)


def conditional_mean(
    process: Process, observable: Expr, lag: Expr, most_terms: float
) -> tuple[Expr, ClosedForm, bool]:
    """E[observable after `lag` | the variables now], its conditions, and whether it is proved."""
    system = close(process, [observable])
    field = _field(system, [observable], None, most_terms)
    weights = Solver(system, Rates(field)).weights(observable)
    conditions = Conditions(field)
    real, terms = RealForms(field, conditions), []
    for place, weight in weights.items():
        for mode, poly in real.modes(weight):
            wave = call(mode.wave, mode.frequency * lag) if mode.wave else ONE
            function = whole_power(lag, mode.power) * exponential(mode.rate * lag) * wave
            terms.append(
                real.ring.lift(poly) * mode.scale * function * product(system.monomials[place])
            )
    return total(terms), ClosedForm((), conditions.listed(), False), system.is_proved


class _Job:
    def __init__(
        self,
        process: Process,
        parts: Sequence[Quantity],
        stationary: Collection[str],
        most_terms: float,
    ) -> None:
        self.is_proved = True
        self._assumed: list[tuple[Expr, str]] = []
        self._parts = [self._at_one_time(process, part, most_terms) for part in parts]
        exprs = observables(self._parts)
        self._system = close(process, exprs)
        self.is_proved &= self._system.is_proved
        self._start = Start(process, stationary, self._system.monomials)
        self.field = _field(self._system, exprs, self._start, most_terms)
        self._rates = Rates(self.field)
        self._solver = Solver(self._system, self._rates)
        self.conditions = Conditions(self.field)

    def _at_one_time(self, process: Process, part: Quantity, most_terms: float) -> Quantity:
        if not part.has_lag:
            return part
        now, later, lag = part.arguments
        expected, form, is_proved = conditional_mean(process, later, lag, most_terms)
        self._assumed += form.conditions
        self.is_proved &= is_proved
        return Quantity(part.label, Operator.COV, (now, expected))

    @property
    def assumed(self) -> tuple[tuple[Expr, str], ...]:
        return tuple(dict((*self._assumed, *self.conditions.listed())).items())

    def in_time(self) -> list[Exponentials]:
        start, monomials = self._start.means(self.field, self.conditions), self._system.monomials

        @cache
        def mean(observable: Expr) -> Exponentials:
            weights = self._solver.weights(observable).items()
            return self._rates.sum(
                term for j, u in weights for term in u.times(start[monomials[j]])
            )

        return [from_means(part, mean) for part in self._parts]

    def in_the_long_run(self) -> list[Exponentials]:
        """From the equations at rest if they settle, since that needs no eigenvalue."""
        field = self.field
        means, positive = self._solver.steady_state() or ([], [field.zero])
        for value in positive:
            self.conditions.positive_ratio(value)
        if self.conditions.impossible:
            self.conditions = Conditions(field)
            return self._limits(self.in_time())

        def mean(observable: Expr) -> Exponentials:
            terms = self._system.coordinates(observable).items()
            return self._rates.sum(((0, 0), field.of(c) * means[j]) for j, c in terms)

        return [from_means(part, mean) for part in self._parts]

    def _limits(self, values: list[Exponentials]) -> list[Exponentials]:
        real = RealForms(self.field, self.conditions)
        for part, value in zip(self._parts, values, strict=True):
            for rate, _ in value.terms.keys() - {(0, 0)}:
                self.conditions.positive(-real.real_part(self._rates.values[rate]))
            if self.conditions.impossible and not self.is_proved:
                raise NoFormulaError(
                    "the moment equations do not settle, but may not be the true ones"
                )
            if self.conditions.impossible:
                raise NoLongRunError(
                    f"{part.label} has no stationary value: it grows or oscillates for ever."
                )
        return [self._rates.sum(t for t in v.terms.items() if t[0] == (0, 0)) for v in values]


@dataclass(frozen=True)
class _Solution:
    ring: Ring
    # For each part, each function of t with its coefficient.
    terms: list[list[tuple[Mode, Poly]]]
    assumed: tuple[tuple[Expr, str], ...]
    is_proved: bool


def _in_exponentials(job: _Job, long_run: bool) -> _Solution:
    values = job.in_the_long_run() if long_run else job.in_time()
    real = RealForms(job.field, job.conditions)
    terms = [list(real.modes(value)) for value in values]
    return _Solution(real.ring, terms, job.assumed, job.is_proved)


def _in_functions_of_time(values: Sequence[Expr], is_proved: bool) -> _Solution:
    sums = [split(value, [TIME_NAME]) for value in values]
    ring = Ring.spanning(coefficient for terms in sums for coefficient in terms.values())
    terms = [
        [(Mode(product(function), 0, ZERO, "", ZERO), ring.lower(c)) for function, c in own.items()]
        for own in sums
    ]
    constants = (base for base in divisors(nested(values)) if TIME_NAME not in base.symbols())
    return _Solution(ring, terms, tuple((base, "!=") for base in constants), is_proved)


def closed_forms(
    model: Model,
    quantities: Sequence[Quantity],
    stationary: Collection[str],
    long_run: bool,
    most_terms: float,
) -> Moments:
    system = extended(model, quantities)
    rows, formulas = rows_of(quantities)
    places = [index for index in range(len(rows)) if index not in formulas]
    for quantity in quantities:
        if long_run and TIME_NAME in quantity.formula.symbols():
            raise InputError(
                f"--of {quantity.label}: t is infinite here, so it cannot stand outside a mean."
            )
    parts = [rows[i] for i in places]
    process = Process.of(system).needed_for(expr for part in parts for expr in part.observed)
    moved = from_boundaries(process, parts)
    try:
        try:
            solution = _in_exponentials(_Job(*moved, stationary, most_terms), long_run)
        except NoFormulaError as error:
            if TIME_NAME not in process.drift or not isinstance(error, NotClosedError):
                raise
            solution = _in_functions_of_time(*timed_forms(*moved, not (stationary or long_run)))
    except NoFormulaError as error:
        raise NoFormulaError(
            f"--closed-form: {error}. With a value for each parameter, --at gives numbers with "
            f"errors."
        ) from None
    modes: list[Mode] = []
    records: list[Record] = []
    for place, terms in zip(places, solution.terms, strict=True):
        for mode, poly in terms:
            records.append((place, len(modes), *poly_fields(poly)))
            modes.append(mode)
    series = Series(
        rows,
        model.increments,
        exact_through=0,
        complete=True,
        in_parts=tuple((index, 0) for index in formulas),
        closed=ClosedForm(tuple(modes), solution.assumed, long_run),
        caveats=(*domain_caveats(process), *[UNPROVED] * (not solution.is_proved)),
    )
    return Moments(
        Header(Kind.MOMENTS, None, table_for(system, solution.ring), summary=series), records
    )


def long_run_means(
    process: Process, parts: Sequence[Quantity], stationary: Collection[str]
) -> tuple[list[Expr], bool]:
    """Each part's limit, and whether the equations are proved."""
    job = _Job(process, parts, stationary, limits.MOMENT_TERMS)
    values = job.in_the_long_run()
    real = RealForms(job.field, job.conditions)
    return [real.real_part(job.field.sum(v.terms.values())) for v in values], job.is_proved
