"""Moments on their way to an artifact."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from stochexp_cli.algebra.rules import QTable
from stochexp_cli.artifacts.container import Record
from stochexp_cli.artifacts.header import Header
from stochexp_cli.expansion.q_rules import table_in
from stochexp_cli.model.model import Model
from stochexp_cli.process.quantities import Quantity
from stochexp_cli.symbolic.ring import Ring


@dataclass(frozen=True)
class Moments:
    header: Header
    records: list[Record]


def rows_of(quantities: Sequence[Quantity]) -> tuple[tuple[Quantity, ...], list[int]]:
    """The quantities with each formula followed by its parts, and the places of the formulas."""
    rows = tuple(row for quantity in quantities for row in (quantity, *quantity.parts))
    return rows, [index for index, row in enumerate(rows) if row.is_formula]


def table_for(model: Model, ring: Ring) -> QTable:
    """For a result that is never given values afterwards, and so needs no check of them."""
    plain = Ring.spanning(rho for row in model.correlation for rho in row)
    return replace(table_in(model, plain, (), []), ring=ring, correlation=())
