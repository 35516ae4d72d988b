"""The part of a header that says what a mean or a moment is of, and how its records add up."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from stochexp_cli.artifacts.values import expr_value, read_expr, require
from stochexp_cli.process.quantities import Operator, Quantity, integral_word
from stochexp_cli.symbolic.expr import Expr

_RELATIONS = (">", "!=")
_WAVES = ("", "cos", "sin")


@dataclass(frozen=True)
class Mode:
    """scale * t^power * exp(rate t) * wave(frequency t): what a closed form's record multiplies."""

    scale: Expr
    power: int
    rate: Expr
    wave: str
    frequency: Expr


@dataclass(frozen=True)
class ClosedForm:
    modes: tuple[Mode, ...]
    # (expression, its relation to 0)
    conditions: tuple[tuple[Expr, str], ...]
    # Whether this is the limit as t grows.
    long_run: bool


@dataclass(frozen=True)
class Source:
    """The job, from which other values can be put in where a stored formula is singular."""

    model: str
    values: tuple[tuple[str, Expr], ...]
    stationary: tuple[str, ...]


@dataclass(frozen=True)
class Series:
    """What the records of an expectation or of moments are, and how far they hold."""

    quantities: tuple[Quantity, ...]
    # Whether the states in the quantities stand for their increments.
    increments: bool
    exact_through: int
    # Whether the series is the whole true moment.
    complete: bool
    # (index, order): this formula has no records. Its parts follow it, exact through that order.
    in_parts: tuple[tuple[int, int], ...] = ()
    # If the scalars are rounded: the digits that were asked for, and those that they hold.
    digits: tuple[int, int] | None = None
    closed: ClosedForm | None = None
    # Sentences on what the result assumes or leaves out.
    caveats: tuple[str, ...] = ()
    source: Source | None = None

    @property
    def format_version(self) -> int:
        first_operators = Operator.EXPRESSION, Operator.VAR, Operator.COV
        is_new = (
            self.digits
            or self.closed
            or self.caveats
            or (self.source and self.source.stationary)
            or any(quantity.operator not in first_operators for quantity in self.quantities)
            or any(integral_word(name) for q in self.quantities for name in q.symbols)
        )
        return 2 if is_new else 1


def _quantity_value(quantity: Quantity) -> list[Any]:
    value = [quantity.label, quantity.operator.value, list(map(expr_value, quantity.arguments))]
    return [*value, list(map(_quantity_value, quantity.parts))] if quantity.parts else value


def _read_quantity(value: Sequence[Any]) -> Quantity:
    label, operator, arguments, *parts = value
    require(operator in list(Operator) and arguments, "quantity")
    leaves = tuple(map(_read_quantity, *parts)) if parts else ()
    return Quantity(str(label), Operator(operator), tuple(map(read_expr, arguments)), leaves)


def series_value(series: Series) -> dict[str, Any]:
    closed, source = series.closed, series.source
    optional = {
        "in_parts": series.in_parts,
        "digits": series.digits,
        "caveats": series.caveats,
        "closed_form": closed
        and {
            "modes": [
                (expr_value(m.scale), m.power, expr_value(m.rate), m.wave, expr_value(m.frequency))
                for m in closed.modes
            ],
            "conditions": [(expr_value(expr), relation) for expr, relation in closed.conditions],
            "long_run": closed.long_run,
        },
        "source": source
        and {
            "model": source.model,
            "values": [(name, expr_value(value)) for name, value in source.values],
            "stationary": source.stationary,
        },
    }
    return {
        "quantities": list(map(_quantity_value, series.quantities)),
        "increments": series.increments,
        "exact_through": series.exact_through,
        "complete": series.complete,
        **{key: value for key, value in optional.items() if value},
    }


def _read_closed(value: dict[str, Any]) -> ClosedForm:
    modes = tuple(
        Mode(read_expr(scale), int(power), read_expr(rate), wave, read_expr(frequency))
        for scale, power, rate, wave, frequency in value["modes"]
    )
    conditions = tuple((read_expr(expr), relation) for expr, relation in value["conditions"])
    require(all(mode.wave in _WAVES and mode.power >= 0 for mode in modes), "closed form")
    require(all(relation in _RELATIONS for _, relation in conditions), "condition")
    return ClosedForm(modes, conditions, bool(value["long_run"]))


def _read_source(value: dict[str, Any]) -> Source:
    values = tuple((str(name), read_expr(given)) for name, given in value["values"])
    return Source(str(value["model"]), values, tuple(map(str, value["stationary"])))


def read_series(value: dict[str, Any]) -> Series:
    digits = value.get("digits")
    return Series(
        tuple(map(_read_quantity, value["quantities"])),
        bool(value["increments"]),
        int(value["exact_through"]),
        bool(value["complete"]),
        tuple((int(index), int(order)) for index, order in value.get("in_parts", ())),
        (int(digits[0]), int(digits[1])) if digits else None,
        _read_closed(value["closed_form"]) if "closed_form" in value else None,
        tuple(map(str, value.get("caveats", ()))),
        _read_source(value["source"]) if "source" in value else None,
    )
