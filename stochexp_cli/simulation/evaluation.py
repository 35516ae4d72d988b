"""The value of a Stratonovich expansion along a sampled path."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice
from math import isfinite
from pathlib import Path

import numpy as np

from stochexp_cli.artifacts.artifact import Artifact
from stochexp_cli.artifacts.header import Kind
from stochexp_cli.artifacts.views import ExpansionView
from stochexp_cli.coefficients.balls import to_float
from stochexp_cli.coefficients.expr import Expr
from stochexp_cli.data.paths import read_path
from stochexp_cli.errors import InputError
from stochexp_cli.model.settings import require_values
from stochexp_cli.simulation.signature import iterated_integrals

_WORDS_AT_ONCE = 50_000


@dataclass(frozen=True)
class Evaluation:
    increments: dict[str, float]
    start: float
    stop: float
    steps: int
    # Whether the model's own t, which counts from the first sample, matters.
    depends_on_time: bool


def evaluate(artifact: Artifact, path: Path, values: Mapping[str, Expr]) -> Evaluation:
    artifact.require(Kind.EXPANSION)
    view = ExpansionView(artifact, values)
    if view.is_ito:
        raise InputError(
            f"{artifact.name}: an Itô expansion, but the integrals of a path joined linearly are "
            "Stratonovich. Make it again without --basis ito."
        )
    table = view.table
    rule_terms = [term for rule in table.rules for term in rule.terms]
    require_values(view.coefficients.of_poly(poly) for _, poly in rule_terms)
    samples = read_path(path, table.drivers, {letter for letter, _ in rule_terms})
    increments = dict.fromkeys(table.states, 0.0)
    terms = view.terms()
    with np.errstate(all="ignore"):
        steps = np.diff(samples)
        while batch := list(islice(terms, _WORDS_AT_ONCE)):
            integrals = iterated_integrals((term.word for term in batch), steps)
            for term in batch:
                increments[term.state] += to_float(term.coefficient) * integrals[term.word]
    if not all(map(isfinite, increments.values())):
        raise InputError(f"{path}: the value overflows along this path. Check its scale.")
    start, stop = map(float, samples[0, [0, -1]])
    return Evaluation(increments, start, stop, steps.shape[1], table.dimension > len(table.states))
