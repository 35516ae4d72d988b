"""The record-by-record check behind `verify`, for files that other programs may have written."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from stochexp_cli.algebra.words import word_order
from stochexp_cli.artifacts.artifact import Artifact, checking
from stochexp_cli.artifacts.batches import batches, shape_of
from stochexp_cli.artifacts.container import Record
from stochexp_cli.artifacts.header import Header, Kind
from stochexp_cli.artifacts.values import read_scalar, require
from stochexp_cli.kernel.library import Declined
from stochexp_cli.kernel.session import Session

_COMPILED_CHECKS = {Kind.EXPANSION: "check_words", Kind.X_MONOMIALS: "check_x_monomials"}


def term_key(record: Record) -> tuple[Any, ...]:
    """The order of records (state, word, ...) in an expansion, or (index, power, ...)."""
    return record[:2] if isinstance(record[1], int) else (record[0], *word_order(record[1]))


def _check_tree(tree: Sequence[Any], labels: int) -> None:
    require(tree[0] in range(labels), "tree")
    for child in tree[1:]:
        _check_tree(child, labels)


def _check_record(header: Header, record: Record) -> None:
    if header.kind is Kind.Q_EXPANSION:
        _, state, objects = record
        require(all(header.space.slots[index].state == state for index in objects), "iterate")
        return
    if header.kind in (Kind.Q_MONOMIALS, Kind.X_POLYNOMIALS):
        multiplicity, tree = record
        require(read_scalar(multiplicity) > 0, "multiplicity")
        is_q = header.kind is Kind.Q_MONOMIALS
        _check_tree(tree, header.space.dimension if is_q else len(header.table.rules))
        return
    index, basis_element, monomials, scalars = record
    table, width = header.table, len(header.table.ring.generators)
    require(
        index in range(len(header.series.quantities if header.summary else table.states)), "state"
    )
    require(scalars and all(map(read_scalar, scalars)), "coefficient")
    require(len(monomials) == len(scalars), "coefficient")
    require(all(len(m) == width and min(m, default=0) >= 0 for m in monomials), "monomial")
    if header.kind is Kind.X_MONOMIALS:
        _check_tree(basis_element, table.letters)
    elif header.kind is Kind.EXPANSION:
        require(min(basis_element) >= 0 and max(basis_element) < table.letters, "word")
    else:
        require(basis_element >= 0, "power")


def _kernel_vouches(artifact: Artifact) -> bool:
    """It accepts only what stochexp would write. All else gets the check that can say why not."""
    check, records = _COMPILED_CHECKS.get(artifact.header.kind), artifact.records
    if check is None:
        return False
    end = records.start
    try:
        session = Session("check", shape_of(artifact.header))
        for _, packed in batches(records):
            session.call(check, packed, len(packed))
            end += len(packed)
    except (Declined, ValueError):
        return False
    with replace(records, start=end).opened() as file:
        return file.read(len(records.trailer)) == records.trailer


def validate(artifact: Artifact) -> None:
    with checking(artifact.name):
        if _kernel_vouches(artifact):
            return
    header = artifact.header
    ordered = header.kind in (Kind.EXPANSION, Kind.EXPECTATION, Kind.MOMENTS)
    previous: tuple[Any, ...] = ()
    with checking(artifact.name), artifact.records.reader() as reader:
        for _ in range(artifact.records.count):
            record = reader.unpack()
            _check_record(header, record)
            if ordered:
                require(previous < (key := term_key(record)), "order of records")
                previous = key
        require(isinstance(reader.unpack(), dict), "record count")
