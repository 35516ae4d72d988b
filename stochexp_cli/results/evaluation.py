"""The value of an expansion along paths, as text, JSON or CSV."""

import re
from collections.abc import Iterator
from typing import Any

from stochexp_cli.expansion.evaluation import Evaluation
from stochexp_cli.results.base import dumps
from stochexp_cli.results.formats.csv import table
from stochexp_cli.results.tables import columns


def _as_json(evaluation: Evaluation) -> str:
    fields = {"from": evaluation.from_, "to": evaluation.to, "steps": evaluation.steps}
    arrays = (
        {} if evaluation.times is None else {"paths": evaluation.paths, "times": evaluation.times}
    )
    return dumps({"kind": evaluation.kind, "values": evaluation.values, **fields, **arrays})


def _inert(label: str) -> str:
    """A path's label, which no spreadsheet will take for a formula."""
    text = "".join(c if c.isprintable() else " " for c in label)
    return f"'{text}" if re.match(r"[=+@]|-(?![0-9]+$)", text) else text


def _columns(evaluation: Evaluation) -> list[tuple[str, list[Any]]]:
    assert evaluation.paths is not None and evaluation.times is not None
    found = [("t", evaluation.times.tolist())]
    found += [(state, values.tolist()) for state, values in evaluation.values.items()]
    labels = list(map(_inert, evaluation.paths.tolist()))
    return [("path", labels), *found] if any(labels) else found


def _as_text(evaluation: Evaluation) -> Iterator[str]:
    if evaluation.times is None:
        yield (
            f"# The increment from t = {evaluation.from_:.15g} to t = {evaluation.to:.15g}, "
            f"along {evaluation.steps + 1:,} samples joined linearly."
        )
    else:
        yield "# The increment since the path's first sample, along samples joined linearly."
    if evaluation.depends_on_time and evaluation.from_:
        yield "# A t or a driver in the model's coefficients counts from the first sample."
    if evaluation.times is None:
        yield from (f"{state}: {value!r}" for state, value in evaluation.values.items())
        return
    cells = [[name, *map(str, column)] for name, column in _columns(evaluation)]
    yield from columns(list(zip(*cells, strict=True)))


def evaluation_lines(evaluation: Evaluation, format_name: str) -> Iterator[str]:
    if format_name == "json":
        yield _as_json(evaluation)
    elif format_name == "text":
        yield from _as_text(evaluation)
    elif evaluation.times is None:
        yield from table(("state", "increment"), evaluation.values.items(), evaluation.values)
    else:
        names, values = zip(*_columns(evaluation), strict=True)
        yield from table(names, zip(*values, strict=True), names)
