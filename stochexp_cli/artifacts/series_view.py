"""A stored mean or moment, with values put in."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field

from stochexp_cli.artifacts.artifact import Artifact, checking
from stochexp_cli.artifacts.summary import Mode
from stochexp_cli.artifacts.views import ModelView
from stochexp_cli.errors import InputError, UndefinedError, located
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.process.quantities import Quantity, part_name
from stochexp_cli.symbolic.balls import sign, to_ball
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.decimals import rounded
from stochexp_cli.symbolic.display import bracketed, exponential, rounded_inside, times
from stochexp_cli.symbolic.expr import ONE, Expr, number, symbol, total, whole_power
from stochexp_cli.symbolic.functions import call
from stochexp_cli.symbolic.powers import power

_INFINITY = ("inf", "Inf", "infinity", "Infinity", "oo")
# A formula in parts of at most this many terms is multiplied out.
_SHORT = 2
NO_LONG_RUN = (
    "--set t=inf: a series in t has no value there. 'moments --closed-form --set t=inf' gives the "
    "stationary value, and 'moments --at inf' gives it as a number."
)


def is_infinite(horizon: Expr | None, own_names: Collection[str]) -> bool:
    return any(horizon == symbol(name) for name in _INFINITY if name not in own_names)


@dataclass(frozen=True)
class Value:
    quantity: Quantity
    exact_through: int
    # The coefficient of each power of t, or in a closed form of each mode. None of them is zero.
    powers: dict[int, Expr] = field(default_factory=dict)
    # If the quantity is given as a formula in its parts.
    parts: list["Value"] | None = None


class SeriesView(ModelView):
    settable = (TIME_NAME,)

    def __init__(
        self, artifact: Artifact, values: Mapping[str, Expr], digits: int | None = None
    ) -> None:
        self.series = series = artifact.header.series
        self.closed, table = series.closed, artifact.header.table
        self.horizon = values.get(TIME_NAME)
        if self.closed and self.closed.long_run:
            if self.horizon is not None and not is_infinite(self.horizon, ()):
                raise InputError("--set t: this result is the stationary value, which has no t.")
            super().__init__(artifact, {n: v for n, v in values.items() if n != TIME_NAME}, digits)
            self.values[TIME_NAME] = symbol(_INFINITY[0])
        else:
            if is_infinite(self.horizon, (*table.parameters, *dict(table.fixed))):
                raise InputError(NO_LONG_RUN)
            super().__init__(artifact, values, digits)
        self.horizon = self.values.get(TIME_NAME)
        if self.closed and self.horizon is not None and sign(self.horizon) == -1:
            raise InputError("--set t: a moment has no value before the start, at t = 0.")
        if series.digits:
            asked, held = series.digits
            self.digits = digits or asked
            if self.digits > held - 10:
                raise InputError(f"--digits: this result was computed to {held - 10} digits only.")
        self.results = list(self._read())

    def _read(self) -> Iterator[Value]:
        series, formulas = self.series, dict(self.series.in_parts)
        with checking(self.artifact.name):
            rows = [Value(quantity, series.exact_through) for quantity in series.quantities]
            for index, exponent, monomials, scalars in self.artifact.records:
                if self.closed:
                    self.closed.modes[exponent]  # a damaged file is reported here
                if coefficient := self.coefficients(monomials, scalars):
                    rows[index].powers[exponent] = coefficient
            remaining = enumerate(rows)
            for index, row in remaining:
                if index not in formulas:
                    yield row
                    continue
                following = [rows[index + 1 + i] for i in range(len(row.quantity.parts))]
                parts = [
                    Value(p.quantity, formulas[index], next(remaining)[1].powers) for p in following
                ]
                yield Value(row.quantity, row.exact_through, parts=parts)

    @property
    def time(self) -> Expr:
        return symbol(TIME_NAME) if self.horizon is None else self.horizon

    def is_exact(self, exponent: int) -> bool:
        return self.series.complete or exponent <= self.series.exact_through

    def is_polynomial(self, value: Value) -> bool:
        """Whether the value is shown by powers of t."""
        return self.horizon is None and self.closed is None and value.parts is None

    def _function(self, mode: Mode) -> Expr:
        wave = call(mode.wave, mode.frequency * self.time) if mode.wave else ONE
        return whole_power(self.time, mode.power) * exponential(mode.rate * self.time) * wave

    def _exact_terms(self, value: Value) -> Iterator[tuple[Expr, Expr, Expr]]:
        """(coefficient, scale, function of t), whose products add up to the value."""
        for key, coefficient in value.powers.items():
            if self.closed:
                mode = self.closed.modes[key]
                if TIME_NAME in mode.scale.symbols():
                    yield coefficient, ONE, Substitution({TIME_NAME: self.time})(mode.scale)
                else:
                    yield coefficient, mode.scale, self._function(mode)
            else:
                yield coefficient, ONE, power(self.time, number(key))

    def terms(self, value: Value) -> Iterator[tuple[Expr, Expr]]:
        """(coefficient, function of t) as they are printed."""
        for coefficient, scale, function in self._exact_terms(value):
            if self.digits:
                function, constant = rounded_inside(function, self.digits)
                yield rounded(coefficient * scale * constant, self.digits), function
            elif scale == ONE:  # multiplying a large mean is slow, and may pass a limit
                yield coefficient, function
            else:
                is_short = len(coefficient.terms) == 1 or not scale.symbols()
                yield coefficient * scale if is_short else times(coefficient, scale), function

    def formula(self, value: Value) -> Expr:
        """A value that has parts, in terms of their names."""
        with located(f"--of {value.quantity.label}"):
            return Substitution(self.values)(value.quantity.formula)

    def exact(self, value: Value) -> Expr:
        """The whole value, multiplied out."""
        if value.parts is None:
            return total(a * b * c for a, b, c in self._exact_terms(value))
        parts = {part_name(i): self.exact(part) for i, part in enumerate(value.parts)}
        try:
            return Substitution(parts)(self.formula(value))
        except UndefinedError as error:
            hint = " The series of its parts may not have settled: use --at."
            if self.closed:
                hint = (
                    " That is from the limits of its parts: try a large t." * self.closed.long_run
                )
            raise UndefinedError(f"--of {value.quantity.label}: {error}{hint}") from None

    def is_number(self, value: Value) -> bool:
        if value.parts is not None:
            names = set(map(part_name, range(len(value.parts))))
            return self.formula(value).symbols() <= names and all(map(self.is_number, value.parts))
        return not any(e.symbols() for term in self._exact_terms(value) for e in term)

    def summed(self, value: Value) -> Expr:
        """The whole value as it is printed."""
        if value.parts is not None:
            return self._from_parts(value, value.parts)
        if self.closed and not self.is_number(value):
            return total(times(*term) for term in self.terms(value))
        whole = self.exact(value)
        if self.series.digits and self.horizon is not None and self.is_number(value):
            self._check_cancellation(value, whole)
        return rounded(whole, self.digits)

    def _from_parts(self, value: Value, parts: list[Value]) -> Expr:
        sums = {part_name(i): self.summed(part) for i, part in enumerate(parts)}
        is_short = all(len(part.powers) <= 1 for part in parts) and all(
            len(s.terms) <= _SHORT for s in sums.values()
        )
        if is_short or not all(sums.values()):
            return rounded(self.exact(value), self.digits)
        if not self.is_number(value):
            return bracketed(rounded(self.formula(value), self.digits), sums)
        return rounded(self.number(value), self.digits)

    def number(self, value: Value) -> Expr:
        """A value that has no symbols, before any rounding."""
        parts = {part_name(i): self.exact(part) for i, part in enumerate(value.parts or ())}
        if all(part.rational() is not None for part in parts.values()):
            return self.exact(value)
        whole = bracketed(self.formula(value), parts)
        return self.exact(value) if sign(whole) is None else whole  # which says what is undefined

    def _check_cancellation(self, value: Value, whole: Expr) -> None:
        assert self.series.digits and self.digits
        size = sum(abs(to_ball(a * b * c)) for a, b, c in self._exact_terms(value))
        if whole and not size < abs(to_ball(whole)) * 10 ** (
            self.series.digits[1] - self.digits - 5
        ):
            raise InputError(
                "--digits: the terms cancel past the digits that were kept. Ask for more."
            )

    def powers(self, value: Value) -> dict[int, Expr]:
        """The value by powers of t. If it is not shown that way, all of it is the power 0."""
        if self.is_polynomial(value):
            return {key: rounded(c, self.digits) for key, c in value.powers.items()}
        return {0: whole} if (whole := self.summed(value)) else {}
