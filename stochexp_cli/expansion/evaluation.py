"""The value of a Stratonovich expansion along sampled paths."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stochexp_cli.algebra.words import Word
from stochexp_cli.artifacts.artifact import Artifact
from stochexp_cli.artifacts.header import Kind
from stochexp_cli.artifacts.views import ExpansionView
from stochexp_cli.data.reading import Data, DataOptions, read_data
from stochexp_cli.errors import InputError
from stochexp_cli.expansion.signature import iterated_integrals, running_sums
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.model.settings import require_values
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.expr import Expr, symbols_in

_WORDS_AT_ONCE = 50_000


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Each state's increment since the start of the path.

    With one path and no `every`, `values` holds numbers. Otherwise it holds arrays, whose entries
    belong to the same entries of `paths` and `times`. `from_` is the JSON key `from`.
    """

    values: dict[str, Any]
    from_: float
    to: float
    steps: int
    paths: NDArray[np.str_] | None
    times: Array | None
    # What the reader took and left out.
    source: str = field(repr=False)
    # Whether the model's own t, which counts from the first sample, matters.
    depends_on_time: bool = field(repr=False)
    kind: str = field(default="evaluation", repr=False)

    def __getitem__(self, state: Any) -> Any:
        return self.values[str(state)]


setattr(Evaluation, "from", property(lambda evaluation: evaluation.from_))


def _spellings(drivers: Sequence[str]) -> dict[str, list[str]]:
    """The headers that name time and each driver, the best first. Q rules number their drivers."""

    def by_letter(letter: int) -> list[str]:
        return [f"j{letter}", f"j[{letter}]", f"j[{{{letter}}}]", f"X{letter}", str(letter)]

    spellings = {TIME_NAME: [TIME_NAME, "time", *by_letter(0) * all(map(str.isdigit, drivers))]}
    for letter, driver in enumerate(drivers, start=1):
        numbered = [*by_letter(letter), f"W{letter}", *["W"] * (len(drivers) == 1)]
        spellings[driver] = numbered if driver.isdigit() else [driver]
    return spellings


def _weights(view: ExpansionView) -> Iterator[dict[Word, Array]]:
    """Some words at a time, each with its coefficient in every state."""
    terms, states = view.terms(), view.table.states
    while batch := list(islice(terms, _WORDS_AT_ONCE)):
        weights = {term.word: np.zeros(len(states)) for term in batch}
        for term in batch:
            weights[term.word][states.index(term.state)] += to_float(term.coefficient)
        yield weights


def _at_the_end(view: ExpansionView, samples: Array) -> dict[str, Any]:
    values, steps = np.zeros(len(view.table.states)), np.diff(samples)
    for weights in _weights(view):
        integrals = iterated_integrals(weights, steps)
        values += np.array([integrals[word] for word in weights]) @ np.array([*weights.values()])
    return dict(zip(view.table.states, values.tolist(), strict=True))


def _at_every_sample(view: ExpansionView, samples: Array, data: Data) -> dict[str, Array]:
    values = np.zeros((len(view.table.states), len(data.times)))
    for weights in _weights(view):
        values += running_sums(weights, samples, data.starts)
    return dict(zip(view.table.states, values, strict=True))


def _shown(span: slice, every: int | None) -> list[int]:
    """Every so many samples from the first, and always the last."""
    return [*(range(span.start, span.stop - 1, every) if every else ()), span.stop - 1]


def evaluate(
    artifact: Artifact,
    source: Any,
    values: Mapping[str, Expr],
    options: DataOptions,
    every: int | None,
) -> Evaluation:
    artifact.require(Kind.EXPANSION)
    view = ExpansionView(artifact, values)
    if view.is_ito:
        raise InputError(
            f"{artifact.name}: an Itô expansion, but the integrals of a path joined linearly are "
            "Stratonovich. Make it again without --basis ito."
        )
    table = view.table
    rule_terms = [term for rule in table.rules for term in rule.terms]
    require_values(symbols_in(view.coefficients.of_poly(poly) for _, poly in rule_terms))
    used = sorted({letter for letter, _ in rule_terms} - {0})
    wanted = [table.drivers[letter - 1] for letter in used]
    data = read_data(source, wanted, options, spellings=_spellings(table.drivers))
    samples = np.zeros((table.letters, len(data.times)))
    samples[[0, *used]] = [data.times, *data.values.values()]
    paths = times = None
    with np.errstate(all="ignore"):
        if every is None and len(data.starts) == 1:
            increments = _at_the_end(view, samples)
        else:
            shown = [_shown(span, every) for span in data.spans()]
            indices = np.concatenate(shown)
            paths, times = np.repeat(data.paths, list(map(len, shown))), data.times[indices]
            increments = {s: v[indices] for s, v in _at_every_sample(view, samples, data).items()}
    if not all(np.isfinite(value).all() for value in increments.values()):
        raise InputError(f"{data.name}: the value overflows along this path. Check its scale.")
    return Evaluation(
        values=increments,
        from_=float(data.times.min()),
        to=float(data.times.max()),
        steps=len(data.times) - len(data.starts),
        paths=paths,
        times=times,
        source=data.summary,
        depends_on_time=table.dimension > len(table.states),
    )
