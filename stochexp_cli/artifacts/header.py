"""An artifact's header: all that the next stage needs, and all that determines its records."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import Any

from stochexp_cli import __version__, limits
from stochexp_cli.algebra.rules import QTable, Rule, Slot
from stochexp_cli.algebra.truncation import Basis, Truncation
from stochexp_cli.artifacts.container import pack_records
from stochexp_cli.artifacts.summary import Series, read_series, series_value
from stochexp_cli.artifacts.values import (
    expr_value,
    generator_value,
    poly_fields,
    read_expr,
    read_generator,
    read_key,
    read_name,
    read_poly,
    require,
)
from stochexp_cli.symbolic.expr import product
from stochexp_cli.symbolic.generic import is_function
from stochexp_cli.symbolic.printing import show
from stochexp_cli.symbolic.ring import Ring


class Kind(StrEnum):
    Q_EXPANSION = "q-expansion"
    Q_MONOMIALS = "q-monomials"
    X_POLYNOMIALS = "x-polynomials"
    X_MONOMIALS = "x-monomials"
    EXPANSION = "expansion"
    EXPECTATION = "expectation"
    MOMENTS = "moments"


# The command that writes each kind, the one that reads it next, and what its records are.
_ROLES = {
    Kind.Q_EXPANSION: ("picard-q", "split-q", "iterate{}"),
    Kind.Q_MONOMIALS: ("split-q", "substitute", "Q-monomial{}"),
    Kind.X_POLYNOMIALS: ("substitute", "split-x", "X-polynomial{}"),
    Kind.X_MONOMIALS: ("split-x", "instantiate", "X-monomial{}"),
    Kind.EXPANSION: ("instantiate", "expect", "word{}"),
    Kind.EXPECTATION: ("expect", "show", "power{} of t"),
    Kind.MOMENTS: ("moments", "show", "power{} of t"),
}
WRITER, READER, RECORDS = ({kind: row[i] for kind, row in _ROLES.items()} for i in range(3))


@dataclass(frozen=True)
class QSpace:
    """The Qs that a Q-expansion is written in. The first `shown` states are listed."""

    dimension: int
    shown: int
    slots: tuple[Slot, ...]

    @property
    def degree(self) -> int:
        return max((sum(slot.powers) for slot in self.slots), default=0)


@dataclass(frozen=True, eq=False)
class Header:
    kind: Kind
    # None only for the Taylor series of true moments.
    iterated: Truncation | None
    # A QSpace before `substitute`, and a QTable from there on.
    subject: QSpace | QTable
    basis: Basis = Basis.STRATONOVICH
    summary: Series | None = None
    producer: str = __version__

    @property
    def truncation(self) -> Truncation:
        assert self.iterated is not None
        return self.iterated

    @property
    def space(self) -> QSpace:
        assert isinstance(self.subject, QSpace)
        return self.subject

    @property
    def table(self) -> QTable:
        assert isinstance(self.subject, QTable)
        return self.subject

    @property
    def series(self) -> Series:
        assert self.summary is not None
        return self.summary

    @cached_property
    def value(self) -> dict[str, Any]:
        iterated, subject = self.iterated, self.subject
        value: dict[str, Any] = {
            "kind": self.kind.value,
            "producer": self.producer,
            "iterations": iterated and iterated.iterations,
            "max_length": iterated and iterated.max_length,
            "max_order": iterated and iterated.max_order,
            "basis": self.basis.value,
            "q": _space_value(subject) if isinstance(subject, QSpace) else None,
            "model": _table_value(subject) if isinstance(subject, QTable) else None,
            "series": self.summary and series_value(self.summary),
        }
        if isinstance(subject, QTable) and (
            subject.functions or any(is_function(name) for name, _ in subject.fixed)
        ):
            value["model"]["functions"] = subject.functions
            value["version"] = 2
        if self.summary and self.summary.format_version > 1:
            value["version"] = self.summary.format_version
        return {**value, "fingerprint": hashlib.sha256(pack_records([value])).hexdigest()}

    @property
    def fingerprint(self) -> str:
        return str(self.value["fingerprint"])


def _space_value(space: QSpace) -> dict[str, Any]:
    return {
        "degree": space.degree,
        "dimension": space.dimension,
        "shown": space.shown,
        "objects": [(slot.state, slot.powers, slot.grade) for slot in space.slots],
    }


def _table_value(table: QTable) -> dict[str, Any]:
    return {
        "name": table.name,
        "description": table.description,
        "states": table.states,
        "dimension": table.dimension,
        "drivers": table.drivers,
        "parameters": table.parameters,
        "fixed": [(name, expr_value(value)) for name, value in table.fixed],
        "conditions": [(term, expr_value(value)) for term, value in table.conditions],
        "symbols": [show(product([generator])) for generator in table.ring.generators],
        "generators": [generator_value(*generator) for generator in table.ring.generators],
        "correlation": [(i, j, *poly_fields(rho)) for i, j, rho in table.correlation],
        "rules": [
            (rule.state, rule.powers, [(letter, *poly_fields(c)) for letter, c in rule.terms])
            for rule in table.rules
        ],
    }


def read_header(value: dict[str, Any]) -> Header:
    """Raises ValueError, TypeError or LookupError on what this release could not have written."""
    kind, iterated = Kind(value["kind"]), None
    if value["iterations"] is not None or kind is not Kind.MOMENTS:
        require(value["iterations"] in range(1, limits.ITERATIONS + 1), "iteration count")
        length, order = value["max_length"], value["max_order"]
        iterated = Truncation(value["iterations"], length and int(length), order and int(2 * order))
    before_model = kind in (Kind.Q_EXPANSION, Kind.Q_MONOMIALS)
    return Header(
        kind,
        iterated,
        _read_space(value["q"]) if before_model else _read_table(value["model"]),
        Basis(value["basis"]),
        read_series(value["series"]) if kind in (Kind.EXPECTATION, Kind.MOMENTS) else None,
        str(value["producer"]),
    )


def _read_space(value: dict[str, Any]) -> QSpace:
    slots = tuple(Slot(*slot) for slot in value["objects"])
    return QSpace(int(value["dimension"]), int(value["shown"]), slots)


def _read_table(value: dict[str, Any]) -> QTable:
    ring = Ring(tuple(map(read_generator, value["generators"])))
    return QTable(
        name=str(value["name"]),
        description=str(value["description"]),
        states=tuple(map(read_name, value["states"])),
        dimension=int(value["dimension"]),
        drivers=tuple(map(str, value["drivers"])),
        parameters=tuple(map(read_name, value["parameters"])),
        fixed=tuple((read_key(name), read_expr(given)) for name, given in value["fixed"]),
        conditions=tuple((str(term), read_expr(needed)) for term, needed in value["conditions"]),
        ring=ring,
        correlation=tuple((i, j, read_poly(ring, *rho)) for i, j, *rho in value["correlation"]),
        rules=tuple(
            Rule(state, powers, tuple((letter, read_poly(ring, *c)) for letter, *c in terms))
            for state, powers, terms in value["rules"]
        ),
        functions=tuple(map(read_key, value.get("functions", ()))),
    )
