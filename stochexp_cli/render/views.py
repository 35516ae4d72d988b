"""What every output format is given: an expansion's terms or a series' powers, and their notes."""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby
from operator import attrgetter

from stochexp_cli.algebra.exactness import final_cost
from stochexp_cli.algebra.truncation import Basis, order_of
from stochexp_cli.algebra.words import Word, word_cost
from stochexp_cli.artifacts.artifact import Artifact, checking
from stochexp_cli.artifacts.header import Kind
from stochexp_cli.coefficients.calculus import non_polynomial_factors
from stochexp_cli.coefficients.expr import Expr, number, symbol, total
from stochexp_cli.coefficients.powers import power
from stochexp_cli.coefficients.printing import show
from stochexp_cli.model.quantities import Quantity
from stochexp_cli.model.scope import HORIZON
from stochexp_cli.model.settings import resolved
from stochexp_cli.render.coefficients import Coefficients


def one_line(text: str) -> str:
    """Users' text with nothing in it that could end a comment's line or steer a terminal."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def letters_of(word: Word) -> str:
    return ",".join(map(str, word))


class ModelView:
    """An artifact that holds a model, with values put in for some of its names."""

    settable: tuple[str, ...] = ()

    def __init__(self, artifact: Artifact, values: Mapping[str, Expr]) -> None:
        self.artifact, self.header, self.table = artifact, artifact.header, artifact.header.table
        fixed = dict(self.table.fixed)
        values = resolved(
            values, (*self.table.parameters, *self.settable), self.table.states, fixed
        )
        self.values = fixed | values
        self.coefficients = Coefficients(self.table, values)
        self.parameters = self.coefficients.parameters

    def model_notes(self) -> Iterator[str]:
        if title := ": ".join(filter(None, (self.table.name, self.table.description))):
            yield one_line(title)
        if self.parameters:
            yield f"Parameters: {', '.join(self.parameters)}"
        if self.values:
            yield "Set: " + ", ".join(f"{name} = {show(v)}" for name, v in self.values.items())


@dataclass(frozen=True, slots=True)
class Term:
    state: str
    word: Word
    coefficient: Expr


class ExpansionView(ModelView):
    def __init__(self, artifact: Artifact, values: Mapping[str, Expr]) -> None:
        super().__init__(artifact, values)
        self.is_ito = self.header.basis is Basis.ITO
        self.integral = "I" if self.is_ito else "J"
        self._final_cost = final_cost(self.table, self.header.truncation, self.header.basis)
        self.final_order = None if self._final_cost is None else order_of(self._final_cost)
        if self.coefficients.may_be_undefined:
            deque(self.terms(), maxlen=0)  # so that the error comes before any output

    def is_final(self, word: Word) -> bool:
        """Whether further iterations are sure to leave this word's coefficient as it is."""
        if self._final_cost is None or word_cost(word) <= self._final_cost:
            return True
        return not self.is_ito and len(word) <= self.header.truncation.iterations

    def terms(self) -> Iterator[Term]:
        with checking(self.artifact.name):
            for state, word, monomials, scalars in self.artifact.records:
                if coefficient := self.coefficients(monomials, scalars):
                    yield Term(self.table.states[state], word, coefficient)

    def by_state(self) -> Iterator[tuple[str, Iterator[Term]]]:
        """Every state, those with no terms too. Use each one's terms before asking for the next."""
        groups = groupby(self.terms(), attrgetter("state"))
        group = next(groups, None)
        for state in self.table.states:
            if group is not None and group[0] == state:
                yield group
                group = next(groups, None)
            else:
                yield state, iter(())

    def notes(self) -> Iterator[str]:
        yield from self.model_notes()
        truncation = self.header.truncation
        calculus = "Ito" if self.is_ito else "Stratonovich"
        yield f"The increment Y_t - Y_0 in {calculus} integrals: {truncation.describe()}."
        drivers = enumerate(("time", *self.table.drivers))
        letters = (f"{i} = {'driver ' * name.isdigit()}{name}" for i, name in drivers)
        yield f"Letters, innermost integral first: {one_line(', '.join(letters))}"
        if self.final_order is not None:
            short = "" if self.is_ito else f" or length at most {truncation.iterations}"
            yield (
                f"Only words of order at most {self.final_order}{short} are sure to be final: "
                "further iterations may change or add others."
            )


@dataclass(frozen=True)
class Value:
    quantity: Quantity
    # The coefficient of each power of t, ascending, none of them zero.
    powers: dict[int, Expr]


class SeriesView(ModelView):
    settable = (HORIZON,)

    def __init__(self, artifact: Artifact, values: Mapping[str, Expr]) -> None:
        super().__init__(artifact, values)
        self.series = self.header.series
        self.horizon = self.values.get(HORIZON)
        self.results = [Value(quantity, {}) for quantity in self.series.quantities]
        with checking(artifact.name):
            for index, exponent, monomials, scalars in artifact.records:
                if coefficient := self.coefficients(monomials, scalars):
                    self.results[index].powers[exponent] = coefficient

    def is_exact(self, exponent: int) -> bool:
        return self.series.complete or exponent <= self.series.exact_through

    def summed(self, value: Value, only_exact: bool = False) -> Expr:
        horizon = symbol(HORIZON) if self.horizon is None else self.horizon
        return total(
            coefficient * power(horizon, number(exponent))
            for exponent, coefficient in value.powers.items()
            if not only_exact or self.is_exact(exponent)
        )

    def powers(self, value: Value) -> dict[int, Expr]:
        """The value by powers of t; once t is set, all of it is the power 0."""
        if self.horizon is None:
            return value.powers
        return {0: whole} if (whole := self.summed(value)) else {}

    def title(self, quantity: Quantity) -> str:
        label = one_line(quantity.label)
        if self.header.kind is Kind.EXPECTATION:
            return f"E[{label}(t) - {label}(0)]"
        title = f"E[{label}]" if quantity.operator == "E" else label
        return f"{title} of increments" if self.series.increments else title

    def _has_root(self, quantity: Quantity) -> bool:
        factors = (
            f for a in quantity.arguments for f in non_polynomial_factors(a, self.table.states)
        )
        return any(exponent.denominator != 1 for _, exponent in factors)

    @property
    def exactness(self) -> str:
        if self.series.complete:
            return "Exact: this is the whole series."
        higher = "are left out" if self.header.iterated is None else "may not be the solution's"
        return f"Exact through t^{self.series.exact_through}; higher powers {higher}."

    def notes(self) -> Iterator[str]:
        yield from self.model_notes()
        truncation = self.header.iterated
        if self.header.kind is Kind.EXPECTATION:
            yield f"The mean of the increment Y_t - Y_0: {self.header.truncation.describe()}."
            return
        if truncation is None:
            yield "The Taylor series of the true solution's moments at time t."
        else:
            yield f"Moments of the Picard iterate at time t: {truncation.describe()}."
        if any(map(self._has_root, self.series.quantities)):
            yield "A root or abs is expanded at the start, so no order sees a kink further away."
        if self.series.increments:
            yield "The model is Q rules, so each state stands for its increment Y_t - Y_0."
