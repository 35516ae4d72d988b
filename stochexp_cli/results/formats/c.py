"""A C99 file with one function, which needs only math.h."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence

from stochexp_cli.artifacts.series_view import SeriesView
from stochexp_cli.artifacts.views import ExpansionView
from stochexp_cli.results.formats.names import distinct, in_ascii
from stochexp_cli.results.formats.program import (
    Language,
    Program,
    expansion_inputs,
    identifier,
    series_inputs,
)
from stochexp_cli.results.notes import exactness, expansion_notes, letters_of, series_notes, title

C = Language("v[{}]", "out[{}]", lambda name: name, "{} ? {} : {}")
# Optimisers take more than linear time in the length of a function.
_STATEMENTS_PER_FUNCTION = 50


def comments(notes: Iterable[str]) -> Iterator[str]:
    for note in notes:
        # Nothing may open or close a comment, or make a trigraph.
        inert = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", note)
        yield f"/* {inert} */"


def program_for(inputs: Collection[str]) -> Program:
    return Program(C, {name: f"p[{index}]" for index, name in enumerate(inputs)})


def function(
    name: str, inputs: Collection[str], program: Program, titles: Sequence[str], has_integrals: bool
) -> Iterator[str]:
    # The prefix keeps any name clear of keywords and of the macros in headers.
    chosen = distinct(inputs, lambda name: f"p_{in_ascii(identifier(inputs, name))}", (), "_")
    arguments = [chosen[name] for name in inputs]
    statements = [f"    {statement};" for statement in program.statements]
    if len(statements) > _STATEMENTS_PER_FUNCTION:
        starts = range(0, len(statements), _STATEMENTS_PER_FUNCTION)
        signature = "const double *p, const double *integrals, double *v, double *out"
        for part, start in enumerate(starts):
            yield f"\nstatic void {name}_part{part}({signature})\n{{"
            yield "    (void)p, (void)integrals, (void)v, (void)out;"
            yield from statements[start : start + _STATEMENTS_PER_FUNCTION]
            yield "}"
        passed = f"p, {'integrals' if has_integrals else '0'}, v, out"
        statements = [f"    {name}_part{part}({passed});" for part in range(len(starts))]
    yield ""
    yield from comments(f"{chosen[n]} is {n}" for n in inputs if identifier(inputs, n) != n)
    yield from comments(f"out[{index}] is {name}" for index, name in enumerate(titles))
    declared = [f"double {argument}" for argument in arguments]
    declared += ["const double *integrals"] * has_integrals
    yield f"void {name}({', '.join([*declared, 'double *out'])})\n{{"
    yield f"    const double p[] = {{{', '.join(arguments) or 0}}};"
    yield f"    double v[{max(program.shared_count, 1)}];"
    yield f"    (void)p, (void)v{', (void)integrals' * has_integrals};"
    yield from (f"    out[{index}] = 0.0;" for index in range(len(titles)))
    yield from statements
    yield "}"


def expansion(view: ExpansionView) -> Iterator[str]:
    inputs = expansion_inputs(view)
    program = program_for(inputs)
    words = program.add_expansion(view, lambda _, place: f"integrals[{place}]")
    yield from comments(expansion_notes(view))
    yield "#include <math.h>\n"
    yield "/* integrals[i] is the integral of the word expansion_words[i]. */"
    yield f"const int expansion_word_count = {len(words)};"
    yield "const char *const expansion_words[] = {"
    yield from (f'    "{letters_of(word)}",' for word in words)
    yield "    0\n};"
    titles = [f"{state}(t) - {state}(0)" for state in view.table.states]
    yield from function("expansion", inputs, program, titles, has_integrals=True)


def series(view: SeriesView) -> Iterator[str]:
    inputs = series_inputs(view)
    program = program_for(inputs)
    program.add_series(view)
    yield from comments([*series_notes(view), exactness(view)])
    yield "#include <math.h>"
    titles = [title(view, value.quantity) for value in view.results]
    yield from function(view.header.kind, inputs, program, titles, has_integrals=False)
