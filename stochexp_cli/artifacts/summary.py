"""The part of a header that says what a mean or a moment is of."""

from dataclasses import dataclass
from typing import Any

from stochexp_cli.artifacts.values import expr_value, read_expr, require
from stochexp_cli.model.quantities import Quantity


@dataclass(frozen=True)
class Series:
    """What the series in t of an expectation or of moments are, and how far they hold."""

    quantities: tuple[Quantity, ...]
    # Whether the states in the quantities stand for their increments.
    increments: bool
    exact_through: int
    # Whether the series is the whole true moment.
    complete: bool

    @property
    def format_version(self) -> int:
        return 1


def series_value(series: Series) -> dict[str, Any]:
    return {
        "quantities": [
            (quantity.label, quantity.operator, list(map(expr_value, quantity.arguments)))
            for quantity in series.quantities
        ],
        "increments": series.increments,
        "exact_through": series.exact_through,
        "complete": series.complete,
    }


def read_series(value: dict[str, Any]) -> Series:
    quantities = tuple(
        Quantity(str(label), operator, tuple(map(read_expr, arguments)))
        for label, operator, arguments in value["quantities"]
    )
    require(all(quantity.operator in ("E", "var", "cov") for quantity in quantities), "quantity")
    return Series(
        quantities,
        bool(value["increments"]),
        int(value["exact_through"]),
        bool(value["complete"]),
    )
