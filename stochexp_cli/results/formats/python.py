"""A Python module with one function, vectorised by numpy."""

import keyword
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Sequence

from stochexp_cli.artifacts.series_view import SeriesView
from stochexp_cli.artifacts.views import ExpansionView
from stochexp_cli.numeric.straight_line import numpy_name
from stochexp_cli.results.formats.names import distinct, renaming_note
from stochexp_cli.results.formats.program import (
    Language,
    Program,
    expansion_inputs,
    identifier,
    series_inputs,
)
from stochexp_cli.results.notes import exactness, expansion_notes, series_notes

# No user's name begins with an underscore.
PYTHON = Language("_v{}", "_r{}", lambda name: f"np.{numpy_name(name)}", "np.where({}, {}, {})")


def python_names(inputs: Collection[str]) -> dict[str, str]:
    reserved = (*keyword.kwlist, "np", "integrals")
    # Python itself folds identifiers this way, so two names could become one.
    chosen = distinct(
        inputs, lambda name: unicodedata.normalize("NFKC", identifier(inputs, name)), reserved, "_"
    )
    return {name: chosen[name] for name in inputs}


def opening(notes: Iterable[str], names: dict[str, str]) -> Iterator[str]:
    # Code comes first, so that no description can pass for an encoding declaration.
    yield '"""Written by stochexp."""\n'
    yield from (f"# {note}" for note in (*notes, *renaming_note(names)))
    yield "\nimport numpy as np\n"


def body(program: Program, arguments: Sequence[str], labels: Sequence[str]) -> Iterator[str]:
    yield from (f"    {name} = np.asarray({name}, dtype=np.float64)" for name in arguments)
    shapes = ", ".join(f"{name}.shape" for name in arguments)
    for index in range(len(labels)):
        yield f"    _r{index} = np.zeros(np.broadcast_shapes({shapes}))[()]"
    yield from (f"    {statement}" for statement in program.statements)
    yield f"    return {{{', '.join(f'{label!r}: _r{i}' for i, label in enumerate(labels))}}}"


def expansion(view: ExpansionView) -> Iterator[str]:
    names = python_names(expansion_inputs(view))
    program = Program(PYTHON, names)
    words = program.add_expansion(view, lambda word, _: f"integrals[{word}]")
    yield from opening(expansion_notes(view), names)
    yield "WORDS = ["
    yield from (f"    {word}," for word in words)
    yield f"]\n\n\ndef expansion({', '.join([*names.values(), 'integrals'])}):"
    yield (
        '    """Each state\'s increment. `integrals` maps each of WORDS to a number or an array."""'
    )
    yield from body(program, list(names.values()), view.table.states)


def series(view: SeriesView) -> Iterator[str]:
    names = python_names(series_inputs(view))
    program = Program(PYTHON, names)
    program.add_series(view)
    yield from opening([*series_notes(view), exactness(view)], names)
    yield f"\ndef {view.header.kind}({', '.join(names.values())}):"
    yield '    """Each value by its name. Arguments are numbers, or arrays that broadcast."""'
    yield from body(program, list(names.values()), [v.quantity.label for v in view.results])
